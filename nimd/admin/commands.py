"""The AMP commands of the admin socket. Both ends are nimd, so this is not a public protocol."""

# AMP declares a command in lists that are class attributes.
# ruff: noqa: RUF012

import itertools
import json
from collections.abc import Callable
from typing import Any

from twisted.protocols import amp

from nimd.core.names.keys import Claim
from nimd.core.recorder import RecordsUnavailable
from nimd.core.refusals import Refusal
from nimd.records.tables.seasons import Copied
from nimd.tournaments.plan import Plan


class Declined(Exception):
    """An admin command cannot be carried out. The text says why, in one line."""


#: Errors that are reported to the client. Any other is a bug.
ERRORS: dict[type[Exception], bytes] = {
    Declined: b"DECLINED",
    RecordsUnavailable: b"RECORDS",
    Refusal: b"REFUSED",
}


class Json(amp.Argument):
    """A value of any size. AMP allows 64 KiB under a key, so it goes under `name.0`, `name.1`...

    `read` converts the decoded JSON, and raises if it has the wrong shape.
    """

    def __init__(self, read: Callable[[Any], object] = lambda value: value) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._read = read

    def toBox(self, name: bytes, strings: Any, objects: Any, proto: Any) -> None:
        data = json.dumps(objects[name.decode()]).encode()
        for number, start in enumerate(range(0, len(data), amp.MAX_VALUE_LENGTH)):
            strings[b"%b.%d" % (name, number)] = data[start : start + amp.MAX_VALUE_LENGTH]

    def fromBox(self, name: bytes, strings: Any, objects: Any, proto: Any) -> None:
        pieces = (strings.get(b"%b.%d" % (name, number)) for number in itertools.count())
        objects[name.decode()] = self._read(json.loads(b"".join(itertools.takewhile(bool, pieces))))


def _strings(value: object) -> list[str]:
    if not (isinstance(value, list) and all(isinstance(item, str) for item in value)):
        raise TypeError("a list of strings was expected")
    return value


def _claims(value: Any) -> list[Claim]:
    return [Claim(*_strings(pair)) for pair in value]


class Command(amp.Command):
    """Base class. Each command is documented by the `Admin` method of the same name."""

    errors = ERRORS

    @classmethod
    def parseArguments(cls, box: amp.Box, protocol: amp.AMP) -> Any:
        try:
            return super().parseArguments(box, protocol)  # type: ignore[no-untyped-call]
        except (KeyError, TypeError, ValueError, RecursionError):
            # The client is another version of nimd, so answer as for an unknown command.
            raise amp.RemoteAmpError(amp.UNHANDLED_ERROR_CODE, "bad arguments", True) from None


class Who(Command):
    """Who is connected."""

    response = [(b"players", Json()), (b"unnamed", amp.Integer())]


class Kick(Command):
    """Disconnect a player."""

    arguments = [(b"name", amp.Unicode()), (b"minutes", amp.Float(optional=True))]
    response = [(b"report", amp.Unicode())]


class ClaimNames(Command):
    """Claim names. The command makes the keys, and only their hashes reach the daemon."""

    arguments = [(b"claims", Json(_claims)), (b"replace", amp.Boolean())]
    response = [(b"earlier", Json(_claims))]


class Release(Command):
    """Give up claims."""

    arguments = [(b"names", Json(_strings))]
    response = [(b"released", Json(_strings))]


class Forget(Command):
    """Take a name out of the records."""

    arguments = [(b"name", amp.Unicode())]
    response = [(b"report", amp.Unicode())]


class ResultsFile(Command):
    """Where the results are."""

    response = [(b"path", Json())]


class ClearSeason(Command):
    """Clear the results that the command has copied."""

    arguments = [(b"copied", Json(Copied.read))]


class StartTournament(Command):
    """Start a tournament."""

    arguments = [(b"plan", Json(Plan.read))]
    response = [(b"report", Json())]


class StopTournament(Command):
    """End a tournament early."""

    arguments = [(b"id", amp.Integer())]


class AddEntrants(Command):
    """Add names to a running tournament."""

    arguments = [(b"id", amp.Integer()), (b"names", Json(_strings))]
    response = [(b"lines", Json())]


class DropEntrants(Command):
    """Take names out of a running tournament."""

    arguments = [(b"id", amp.Integer()), (b"names", Json(_strings))]
    response = [(b"lines", Json())]


class ListTournaments(Command):
    """Every tournament."""

    response = [(b"report", Json())]


class ShowTournament(Command):
    """One tournament, with who is online."""

    arguments = [(b"id", amp.Integer()), (b"crosstable", amp.Boolean())]
    response = [(b"report", Json())]
