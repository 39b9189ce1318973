"""The messages of the host's socket. Both ends are nimd, so this is not a public protocol."""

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
from nimd.tournaments.plan import Plan


class Declined(Exception):
    """What the host asked for cannot be done. The text says why, in one line."""


#: Those that are told to the host. Any other is a bug.
ERRORS: dict[type[Exception], bytes] = {
    Declined: b"DECLINED",
    RecordsUnavailable: b"RECORDS",
    Refusal: b"REFUSED",
}


class Json(amp.Argument):
    """A value of any size. AMP allows 64 KiB under a key, so it goes under `name.0`, `name.1`...

    `read` makes an object of what has arrived, and raises if that has the wrong shape.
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


def texts(value: object) -> list[str]:
    if not (isinstance(value, list) and all(isinstance(item, str) for item in value)):
        raise TypeError("a list of strings was expected")
    return value


def _claims(value: Any) -> list[Claim]:
    return [Claim(*texts(pair)) for pair in value]


class Command(amp.Command):
    """One thing that a host can ask for. The `Admin` method of the same name says what it does."""

    errors = ERRORS

    @classmethod
    def parseArguments(cls, box: amp.Box, protocol: amp.AMP) -> Any:
        try:
            return super().parseArguments(box, protocol)  # type: ignore[no-untyped-call]
        except (KeyError, TypeError, ValueError, RecursionError):
            # As for a command that is not known, and not as for a bug: it is another version's.
            raise amp.RemoteAmpError(amp.UNHANDLED_ERROR_CODE, "bad arguments", True) from None


class Who(Command):
    """Who is connected."""

    response = [(b"players", Json()), (b"unnamed", amp.Integer())]


class Kick(Command):
    """Put a player out."""

    arguments = [(b"name", amp.Unicode()), (b"minutes", amp.Float(optional=True))]
    response = [(b"report", amp.Unicode())]


class ClaimNames(Command):
    """Claim names. The command makes the keys, and only their hashes reach the daemon."""

    arguments = [(b"claims", Json(_claims)), (b"replace", amp.Boolean())]
    response = [(b"earlier", Json(_claims))]


class Release(Command):
    """Give up claims."""

    arguments = [(b"names", Json(texts))]
    response = [(b"released", Json(texts))]


class Forget(Command):
    """Take a name out of the records."""

    arguments = [(b"name", amp.Unicode())]
    response = [(b"report", amp.Unicode())]


class StartTournament(Command):
    """Start a tournament."""

    arguments = [(b"plan", Json(Plan.read))]
    response = [(b"report", Json())]


class StopTournament(Command):
    """End a tournament early."""

    arguments = [(b"id", amp.Integer())]


class ListTournaments(Command):
    """Every tournament."""

    response = [(b"report", Json())]


class ShowTournament(Command):
    """One tournament, with who is here."""

    arguments = [(b"id", amp.Integer()), (b"crosstable", amp.Boolean())]
    response = [(b"report", Json())]
