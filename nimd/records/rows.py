"""Results and standings as the plain data that `--json`, `--csv` and the web API share."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from nimd.core.recorder import Standing
from nimd.core.result import Result
from nimd.games import Move, Nim, Position
from nimd.games.strategy import replay

Row = dict[str, Any]


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def leaderboard_rows(standings: Iterable[Standing], offset: int = 0) -> list[Row]:
    return [{"rank": rank, **row._asdict()} for rank, row in enumerate(standings, offset + 1)]


def history_row(result: Result) -> Row:
    return {
        "id": result.id,
        "game": result.opening.game,
        "players": list(result.players),
        "winner": result.winner_name,
        "reason": result.reason,
        "started": timestamp(result.started),
        "ended": timestamp(result.ended),
        "unrated": result.unrated,
    }


def replay_row(result: Result) -> Row:
    return history_row(result) | course(result.opening, result.moves)


def course(opening: Position, moves: Iterable[Move]) -> Row:
    """A game's opening, and each move with the position that it left."""
    return {
        "opening": board(opening),
        "moves": [
            {
                "move": list(step.move),
                "words": step.before.describe(step.move),
                "position": board(step.after),
                "blunder": step.blunder,
            }
            for step in replay(opening, moves)
        ],
    }


def board(position: Position) -> list[int] | str:
    return list(position.piles) if isinstance(position, Nim) else str(position)
