"""Where a server is, as people write it: HOST PORT, HOST:PORT, [IPv6]:PORT, or a URL."""

import argparse
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from nimd.console.arguments import Parser, port_number

CUSTOMARY_PORTS = {"ngp": 5000, "ttt": 5001, "hello": 7654, "nim3": 7849}

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*://([^/]*).*")
_HOST_AND_PORT = re.compile(r"(\[[^\]]*\]|[^:]*):([^:]*)")
_NUMBER = re.compile(r"[+-]?\d+")


class Address(NamedTuple):
    """A host and a TCP port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def read_address(
    parser: Parser, words: Sequence[str | None], default_port: int, *, spare: int = 0
) -> tuple[Address, list[str]]:
    """Parse the address at the start of `words`, and return it with up to `spare` further words.

    None, which argparse gives for an absent argument, is skipped.
    """
    first, *rest = (word for word in words if word is not None)
    host, port = _split(_normalise(first))
    if port is None and rest and (len(rest) > spare or _NUMBER.fullmatch(rest[0].strip())):
        port = rest.pop(0)
    elif port is None and _NUMBER.fullmatch(host) and host != "0":
        host, port = "", host  # A port alone means this machine.
    if len(rest) > spare:
        parser.error(f"{first} has a port already, so {rest[0]!r} is one word too many")
    try:
        number = default_port if port is None else port_number(_normalise(port))
    except argparse.ArgumentTypeError as error:
        parser.error(f"argument PORT: {error}")
    return Address(host.strip("[]") or "localhost", number), rest


def add_address(parser: Parser, default_port: int | str) -> None:
    """The arguments `host` and `port`, for `read_address`."""
    parser.add_argument("host", metavar="HOST", help="a name or an address, or HOST:PORT")
    parser.add_argument("port", metavar="PORT", nargs="?", help=f"default: {default_port}")


def _normalise(word: str) -> str:
    return unicodedata.normalize("NFKC", word).strip()


def _split(text: str) -> tuple[str, str | None]:
    if url := _URL.fullmatch(text):
        text = url[1]
    # With more than one colon and no brackets, it is all an IPv6 address.
    found = _HOST_AND_PORT.fullmatch(text)
    return (found[1], found[2]) if found else (text, None)
