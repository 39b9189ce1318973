"""A finished game, and where it goes to be remembered."""

import itertools
from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

from nimd.games import Move, Position, Reason


class Unrated(StrEnum):
    """Why a game does not count towards ratings. The values are stored, so they never change."""

    ABORTED = "aborted"
    HOUSE_BOT = "house-bot"
    MENDED_NAME = "mended-name"
    ABANDONED = "abandoned"


class Result(NamedTuple):
    id: int
    opening: Position
    #: First mover first.
    players: tuple[str, str]
    moves: tuple[Move, ...]
    started: float
    ended: float
    #: An index into `players`; None for a draw or an aborted game.
    winner: int | None
    reason: Reason
    unrated: Unrated | None

    @property
    def winner_name(self) -> str | None:
        return None if self.winner is None else self.players[self.winner]

    def summary(self) -> str:
        if self.winner is not None:
            winner, loser = self.players[self.winner], self.players[1 - self.winner]
            return f"{winner} beats {loser} ({self.reason})"
        outcome = "were cut short" if self.reason is Reason.ABORTED else "draw"
        return f"{self.players[0]} and {self.players[1]} {outcome} ({self.reason})"


class Standing(NamedTuple):
    """One name's record in the rated games of one game."""

    game: str
    name: str
    rating: float
    wins: int
    losses: int
    draws: int


class RecordsUnavailable(Exception):
    """Stored results cannot be read or written. The text says why, in one line."""


class Recorder:
    """Numbers games and keeps their results. This one keeps none; `records.Store` does."""

    def __init__(self) -> None:
        self._ids = itertools.count(1)

    def next_id(self) -> int:
        return next(self._ids)

    def record(self, result: Result, then: Callable[[], None], *, more_coming: bool) -> None:
        """Call `then` once the result may be announced.

        `more_coming` says that other games are in play, whose results could share a commit.
        """
        then()

    async def leaders(self, game: str, limit: int) -> list[Standing]:
        return []
