"""Asking a daemon for one thing. It blocks, so a command needs no reactor."""

import os
import socket
import time
from typing import Any

from twisted.internet.protocol import FileWrapper
from twisted.protocols import amp
from twisted.python.failure import Failure

from nimd.admin.commands import ERRORS, Command, Declined

ANSWER_SECONDS = 30.0


class NoDaemon(Exception):
    """Nothing listens on the socket, so nothing was asked."""


class NoAnswer(Exception):
    """The daemon was asked, and may or may not have done it. The text is one line."""


def call(
    path: str, command: type[Command], *, seconds: float = ANSWER_SECONDS, **arguments: object
) -> dict[str, Any]:
    """The daemon's response. Raises `NoDaemon`, `NoAnswer` or `Declined`."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(seconds)
        _connect(connection, path)
        try:
            outcome = _exchange(connection, command, arguments, time.monotonic() + seconds)
        except TimeoutError:
            raise NoAnswer(f"the daemon at {path} has not answered in {seconds:g} s") from None
        except (OSError, amp.AmpError):
            raise NoAnswer(f"the daemon at {path} hung up without an answer") from None
    if not isinstance(outcome, Failure):
        return outcome
    if outcome.check(*ERRORS):
        raise Declined(outcome.getErrorMessage())
    if outcome.check(amp.UnhandledCommand):
        raise Declined(f"the daemon at {path} is another version of nimd; restart it")
    raise NoAnswer(f"the daemon at {path} has made an error; see its log")


def _connect(connection: socket.socket, path: str) -> None:
    try:
        connection.connect(path)
    except PermissionError:
        raise Declined(f"only the daemon's user and root may open {path}") from None
    except OSError as error:
        if isinstance(error, ConnectionRefusedError) or not os.path.exists(path):
            raise NoDaemon from None
        raise Declined(f"cannot open {path}: {error.strerror or error}") from None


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
