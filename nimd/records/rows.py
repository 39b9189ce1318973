"""Results and standings as the plain data that `--json`, `--csv` and the web API share."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, tzinfo
from typing import Any

from nimd.core.recorder import Standing
from nimd.core.result import Result
from nimd.games import Move, Nim, Position, accuracy
from nimd.games.strategy import replay

Row = dict[str, Any]


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def read_time(text: str, zone: tzinfo | None = UTC) -> float:
    """An ISO 8601 date or time, in `zone` (None for local time) unless it names its own.

    Raises `ValueError`, whose text is for the user.
    """
    try:
        moment = datetime.fromisoformat(text.strip().upper())
        return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    except (ValueError, OverflowError):
        raise ValueError("give a date or a time, such as 2026-09-01 or 2026-09-01T14:30") from None


def leaderboard_rows(standings: Iterable[Standing], offset: int = 0) -> list[Row]:
    return [leaderboard_row(rank, row) for rank, row in enumerate(standings, offset + 1)]


def leaderboard_row(rank: int, standing: Standing) -> Row:
    return {"rank": rank, **standing._asdict()}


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
        "tournament": result.tournament,
    }


def replay_row(result: Result) -> Row:
    shares = [accuracy.share(*tally) for tally in accuracy.tally(result.opening, result.moves)]
    return history_row(result) | moves_row(result.opening, result.moves) | {"accuracy": shares}


def moves_row(opening: Position, moves: Sequence[Move]) -> Row:
    """A game's opening, and each move with the position that it left."""
    verdicts = accuracy.judge(opening, moves)
    return {
        "opening": board(opening),
        "moves": [
            {
                "move": list(step.move),
                "words": step.before.describe(step.move),
                "position": board(step.after),
                "blunder": step.blunder,
                "decision": verdict is not None,
            }
            for step, verdict in zip(replay(opening, moves), verdicts, strict=True)
        ],
    }


def board(position: Position) -> list[int] | str:
    return list(position.piles) if isinstance(position, Nim) else str(position)
