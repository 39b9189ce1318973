"""The lobby's interface to stored results."""

import itertools
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from nimd.core.result import Result


class Standing(NamedTuple):
    """One name's record in the rated games of one game."""

    game: str
    name: str
    rating: float
    wins: int
    losses: int
    draws: int
    #: The share of its decisions that were right; None until it has made one.
    accuracy: float | None = None
    claimed: bool = False


class RecordsUnavailable(Exception):
    """Stored results cannot be read or written. The text says why, in one line."""


class Recorder:
    """Numbers games and keeps their results. This one keeps none; `records.Store` does."""

    #: The ids of restored games. The process that began them may have used another file.
    ids_in_use: Collection[int] = ()

    def __init__(self) -> None:
        self._ids = itertools.count(1)

    def next_id(self) -> int:
        return next(id for id in self._ids if id not in self.ids_in_use)

    def record(self, result: Result, then: Callable[[], None], *, more_coming: bool) -> None:
        """Call `then` once the result may be announced.

        `more_coming` says that other games are in play, whose results could share a commit.
        """
        then()

    def unstored(self) -> list[Result]:
        """The results that are not stored yet, oldest first."""
        return []

    def mark_handed_over(self, results: Sequence[Result]) -> None:
        """The next process will record these, so they are not lost if this one cannot."""

    async def leaders(self, game: str, limit: int) -> list[Standing]:
        return []
