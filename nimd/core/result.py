"""A finished game."""

from typing import NamedTuple

from nimd.compat import Self, StrEnum
from nimd.games import Move, Position, Reason, restore_position
from nimd.runtime.json_types import Json


class Unrated(StrEnum):
    """Why a game does not count towards ratings. The values are stored, so they never change."""

    ABORTED = "aborted"
    HOUSE_BOT = "house-bot"
    SANITIZED_NAME = "mended-name"
    ABANDONED = "abandoned"


class Result(NamedTuple):
    """All that is kept of a game. Its times are the wall clock's."""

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
    #: The id of the tournament that arranged it.
    tournament: int | None = None

    @property
    def winner_name(self) -> str | None:
        return None if self.winner is None else self.players[self.winner]

    def summary(self) -> str:
        if self.winner is not None:
            winner, loser = self.players[self.winner], self.players[1 - self.winner]
            return f"{winner} beats {loser} ({self.reason})"
        outcome = "were cut short" if self.reason is Reason.ABORTED else "draw"
        return f"{self.players[0]} and {self.players[1]} {outcome} ({self.reason})"

    def snapshot(self) -> Json:
        fields = self._asdict() | {"opening": self.opening.snapshot()}
        fields["names"] = fields.pop("players")
        return fields

    @classmethod
    def restore(cls, saved: Json) -> Self:
        return cls(
            saved["id"],
            restore_position(saved["opening"]),
            tuple(saved["names"]),
            tuple(map(tuple, saved["moves"])),
            saved["started"],
            saved["ended"],
            saved["winner"],
            Reason(saved["reason"]),
            saved["unrated"] and Unrated(saved["unrated"]),
            saved.get("tournament"),
        )
