"""Finding a daemon and sending it an AMP command. Calls block, so no reactor is needed."""

import argparse
import os
import socket
import time
from contextlib import suppress
from typing import Any

from twisted.internet.protocol import FileWrapper
from twisted.protocols import amp
from twisted.python.failure import Failure

from nimd.admin import sockets
from nimd.admin.commands import ERRORS, Command
from nimd.console.arguments import Failed, Parser, file_name
from nimd.records.sqlite import files, paths

ANSWER_SECONDS = 30.0


class NoDaemon(Failed):
    """Nothing is listening on the socket, so the command was not sent."""


class NoAnswer(Failed):
    """The command was sent, and the daemon may or may not have carried it out."""


def call(
    path: str, command: type[Command], *, seconds: float = ANSWER_SECONDS, **arguments: object
) -> dict[str, Any]:
    """Send one command to the socket at `path`, and return the response. Raises `Failed`."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(seconds)
        try:
            connection.connect(path)
        except PermissionError:
            raise Failed(f"only the daemon's user and root may open {path}") from None
        except OSError as error:
            if isinstance(error, ConnectionRefusedError) or not os.path.exists(path):
                raise NoDaemon from None
            raise Failed(f"cannot open {path}: {error.strerror or error}") from None
        try:
            outcome = _exchange(connection, command, arguments, time.monotonic() + seconds)
        except TimeoutError:
            raise NoAnswer(f"the daemon at {path} has not answered in {seconds:g} s") from None
        except (OSError, amp.AmpError):
            raise NoAnswer(f"the daemon at {path} hung up without an answer") from None
    if not isinstance(outcome, Failure):
        return outcome
    if outcome.check(*ERRORS):
        raise Failed(outcome.getErrorMessage())
    if outcome.check(amp.UnhandledCommand):
        raise Failed(f"the daemon at {path} is another version of nimd; restart it")
    raise NoAnswer(f"the daemon at {path} has made an error; see its log")


def _exchange(
    connection: socket.socket, command: type[Command], arguments: dict[str, object], deadline: float
) -> dict[str, Any] | Failure:
    outcomes: list[dict[str, Any] | Failure] = []
    protocol = amp.AMP()
    protocol.makeConnection(_Transport(connection))  # type: ignore[no-untyped-call]
    protocol.callRemote(command, **arguments).addBoth(outcomes.append)
    while not outcomes:
        if (left := deadline - time.monotonic()) <= 0:
            raise TimeoutError
        connection.settimeout(left)
        if not (data := connection.recv(2**16)):
            raise ConnectionResetError
        protocol.dataReceived(data)
    return outcomes[0]


class _Transport(FileWrapper):
    def write(self, data: bytes) -> None:
        self.file.sendall(data)


def add_daemon_options(parser: Parser, *actions: Parser) -> None:
    """`--db` and `--admin`, which may come before or after the name of any of `actions`."""
    for each in (parser, *actions):
        # A default on an action would override a value given before the action's name.
        each.add_argument(
            "--db",
            metavar="FILE",
            type=file_name,
            default=paths.default_path_for_commands() if each is parser else argparse.SUPPRESS,
            help="the daemon's results file (default: where it keeps one)",
        )
        each.add_argument(
            "--admin",
            metavar="PATH",
            type=file_name,
            default=None if each is parser else argparse.SUPPRESS,
            help="the daemon's socket (default: beside the results file)",
        )


def ask(options: argparse.Namespace, command: type[Command], **arguments: Any) -> dict[str, Any]:
    """As `call`, to the daemon that `--admin` or `--db` selects."""
    path = options.admin or sockets.path_beside(options.db)
    if path is not None and path != sockets.OFF:
        with suppress(NoDaemon):
            return call(sockets.path_to_call(path), command, **arguments)
    if options.admin:
        raise NoDaemon(f"no daemon is listening on {path}")
    raise NoDaemon(
        f"no daemon is listening for {options.db}; start one, or give its --db or --admin"
    )


def ask_if_running(
    options: argparse.Namespace, command: type[Command], **arguments: Any
) -> dict[str, Any] | None:
    """As `ask`, but None if there is no daemon and the results file can be used directly."""
    try:
        return ask(options, command, **arguments)
    except NoDaemon:
        # With --admin PATH, there is no telling which results file that daemon uses.
        if options.admin not in (None, sockets.OFF) or options.db == files.MEMORY:
            raise
        return None
