"""A result as a row of the `games` table."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from nimd.core.recorder import RecordsUnavailable
from nimd.core.result import Result, Unrated
from nimd.games import GAMES, Move, Position, Reason

GAME_COLUMNS = (
    "id, game, first, second, opening, moves, started, ended, winner, reason, unrated, tournament"
)


def to_row(result: Result) -> tuple[Any, ...]:
    return (
        result.id,
        result.opening.game,
        *result.players,
        _position_text(result.opening),
        " ".join(map(_MOVE_TEXTS.__getitem__, result.moves)),
        result.started,
        result.ended,
        result.winner,
        str(result.reason),
        result.unrated and str(result.unrated),
        result.tournament,
    )


def from_row(row: tuple[Any, ...]) -> Result:
    id, game, first, second, opening, moves, started, ended, winner, reason, unrated, event = row
    try:
        return Result(
            id,
            read_position(game, opening),
            (first, second),
            tuple(read_moves(moves)),
            started,
            ended,
            winner,
            Reason(reason),
            unrated and Unrated(unrated),
            tournament=event,
        )
    except (ValueError, LookupError):
        raise RecordsUnavailable(f"the record of game {id} is damaged") from None


@lru_cache(maxsize=16)
def read_position(game: str, text: str) -> Position:
    return GAMES[game].parse(text)


def read_moves(text: str) -> Iterator[Move]:
    return map(_read_move, text.split())


@lru_cache(maxsize=128)
def _read_move(text: str) -> Move:
    a, b = text.split(",")
    return int(a), int(b)


@lru_cache(maxsize=16)
def _position_text(position: Position) -> str:
    return str(position)


class _MoveTexts(dict[Move, str]):
    """Speed: the boards allow few moves, and a dictionary finds one sooner than a cache does."""

    def __missing__(self, move: Move) -> str:
        return self.setdefault(move, f"{move[0]},{move[1]}")


_MOVE_TEXTS = _MoveTexts()
