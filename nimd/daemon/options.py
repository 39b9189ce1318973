"""The daemon's options, shared by `twistd nimd`, `nimd serve` and `nimd PORT`."""

import math
import re
import sys
from collections.abc import Callable, MutableMapping
from typing import Any, ClassVar

from twisted.logger import LogLevel
from twisted.python import usage

from nimd import __version__
from nimd.admin.sockets import OFF
from nimd.daemon import twistd
from nimd.daemon.endpoints import explain, server_endpoint
from nimd.protocols.limits import HANDSHAKE_SECONDS

MAX_SECONDS = 365 * 24 * 3600


def _port(text: str) -> int | str:
    if re.fullmatch("[0-9]{1,5}", text) and int(text) <= 65535:
        return int(text)
    if not re.match(r"[A-Za-z]\w*:", text):
        raise ValueError("a port from 0 to 65535, or an endpoint such as unix:nimd.sock")
    try:
        server_endpoint(None, text)
    except Exception as error:
        if text.startswith("systemd:") and isinstance(error, LookupError):
            raise ValueError("a socket that systemd has passed to this process") from None
        raise ValueError(f"a usable endpoint ({explain(error)})") from None
    return text


def _seconds_or_zero(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds <= MAX_SECONDS:
        raise ValueError("a number of seconds, up to a year")
    return seconds


def _seconds(text: str) -> float:
    if not (seconds := _seconds_or_zero(text)):
        raise ValueError("a number of seconds above 0")
    return seconds


def _count(text: str) -> int:
    if not re.fullmatch("[0-9]{1,9}", text) or not int(text):
        raise ValueError("a whole number above 0")
    return int(text)


def _level(text: str) -> Any:
    name = text.lower().replace("warning", "warn")
    if name not in ("debug", "info", "warn", "error"):
        raise ValueError("debug, info, warn or error")
    return LogLevel.levelWithName(name)


def _file(text: str) -> str:
    if not text:
        raise ValueError("a file's name")
    return text


#: Name, converter, default and help. A converter's ValueError says what it expected.
_OPTIONS: list[tuple[str, Callable[[str], object], str | None, str]] = [
    ("port", _port, "5000", "NGP: a port number or a Twisted endpoint string."),
    ("nim3-port", _port, None, "NIM/3.0, customarily 7849."),
    ("hello-port", _port, None, "HELLO, customarily 7654."),
    ("ttt-port", _port, None, "TTT, customarily 5001."),
    ("web-port", _port, None, "The browser, the JSON API and metrics, customarily 8080."),
    ("interface", str, None, "Where port numbers listen. [default: all, IPv4 and IPv6]"),
    ("db", _file, None, "The results file; :memory: keeps none. [default: see the log]"),
    ("admin", _file, None, "The socket for nimd admin, or off. [default: beside the results]"),
    ("move-timeout", _seconds, None, "Seconds for a move, then forfeit."),
    ("bot-after", _seconds_or_zero, None, "Seconds alone in a queue before a bot sits down."),
    ("handshake-timeout", _seconds, f"{HANDSHAKE_SECONDS:g}", "Seconds to give a name."),
    ("max-connections", _count, None, "Across all listeners. [default: from the file limit]"),
    ("max-per-address", _count, None, "Connections from one IP address."),
    ("drain-timeout", _seconds_or_zero, "30", "Seconds that games get to finish at shutdown."),
    ("log-level", _level, "info", "debug, info, warn or error."),
]


class Options(usage.Options):
    """The daemon's command line. After parsing, each value has been checked and converted."""

    synopsis = "[options]"
    longdesc = "Pair players, referee Nim and tic-tac-toe, and record who won."
    optParameters: ClassVar = [[name, None, default, help] for name, _, default, help in _OPTIONS]
    optFlags: ClassVar = [
        ["require-keys", None, "Let only holders of keys play."],
        ["no-fast-paths", None, "Use Twisted's own loop, transports and log."],
    ]

    @property
    def twistd(self) -> MutableMapping[str, Any]:
        """The options that came before the word `nimd`, if twistd is running the daemon."""
        return getattr(self, "parent", None) or {}

    def opt_version(self) -> None:
        """Display nimd's version and exit."""
        print(f"nimd {__version__}")
        sys.exit(0)

    def parseArgs(self, *extra: str) -> None:
        if extra:
            raise usage.UsageError(f"unexpected argument {extra[0]!r}")

    def postOptions(self) -> None:
        for name, convert, _, _ in _OPTIONS:
            if (text := self[name]) is not None:
                try:
                    self[name] = convert(text)
                except ValueError as expected:
                    raise usage.UsageError(f"--{name}: {text!r} is not {expected}") from None
        twistd.prepare(self.twistd)
        self["db"] = twistd.database_path(self.twistd, self["db"])
        if self["admin"] not in (None, OFF):
            self["admin"] = twistd.database_path(self.twistd, self["admin"])
