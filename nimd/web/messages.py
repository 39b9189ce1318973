"""Reading what a page sends: a JSON object, whose `do` is a verb and the rest its arguments."""

import inspect
import json
import re
from contextlib import suppress
from typing import Any

from nimd.core import series
from nimd.core.player import Terms
from nimd.core.refusals import Refusal
from nimd.games import BOARDS, GAMES, Nim, Position

_SEATS = {"first": 0, "second": 1, "either": None}


class BadMessage(Refusal):
    """Something that our own page would never send."""


class Verbs:
    """A class's `do_` methods. Their signatures say which arguments a message must have."""

    def __init__(self, handler: type) -> None:
        self.parameters = {
            name.removeprefix("do_"): [*inspect.signature(method).parameters.values()][1:]
            for name, method in vars(handler).items()
            if name.startswith("do_")
        }

    def read(self, text: str) -> tuple[str, list[Any]]:
        try:
            message = json.loads(text)
            parameters = self.parameters[message["do"]]
        except (ValueError, LookupError, TypeError, RecursionError):
            raise BadMessage("A message is a JSON object that says what to do.") from None
        arguments = [message.get(wanted.name, wanted.default) for wanted in parameters]
        for wanted, argument in zip(parameters, arguments, strict=True):
            if type(argument) is not wanted.annotation:
                kind = wanted.annotation.__name__
                raise BadMessage(f"{message['do']} needs {wanted.name}, as {kind}.")
        return message["do"], arguments


def terms(board: str, best_of: int) -> Terms:
    if board not in BOARDS or best_of not in series.LENGTHS:
        raise BadMessage("There is no such board, or no series of that length.")
    return Terms(BOARDS[board][1], best_of)


def seat(side: str) -> int | None:
    if side not in _SEATS:
        raise BadMessage(f"A side is one of {', '.join(_SEATS)}.")
    return _SEATS[side]


def position(game: str, text: str) -> Position:
    """Parse a position to practise from. It must have a move left, and fit on the page."""
    with suppress(KeyError, ValueError):
        found = GAMES[game].parse(text)
        fits = not isinstance(found, Nim) or re.fullmatch("[0-9]( [0-9]){0,4}", text)
        if fits and not found.ending:
            return found
    raise BadMessage("No game can be played from that position.")
