"""The stored format: tables, their versions, and a result as a row."""

import sqlite3
from functools import lru_cache
from typing import Any

from nimd.core.result import Result, Unrated
from nimd.games import GAMES, Move, Position, Reason

APPLICATION_ID = int.from_bytes(b"nimd")

#: Entry N takes a file from version N to version N + 1. A released entry never changes.
MIGRATIONS: list[list[str]] = [
    [
        # `seq` is the order of storing, and so of rating. `id` was given when the game began.
        """CREATE TABLE games (
            seq INTEGER PRIMARY KEY,
            id INTEGER NOT NULL UNIQUE,
            game TEXT NOT NULL,
            first TEXT NOT NULL,
            second TEXT NOT NULL,
            opening TEXT NOT NULL,
            moves TEXT NOT NULL,
            started REAL NOT NULL,
            ended REAL NOT NULL,
            winner INTEGER,
            reason TEXT NOT NULL,
            unrated TEXT
        )""",
        "CREATE INDEX games_by_game ON games (game)",
        # A row for each player of each game, with their rating after it if it was rated.
        """CREATE TABLE seats (
            name TEXT NOT NULL,
            game TEXT NOT NULL,
            seq INTEGER NOT NULL,
            rating REAL,
            PRIMARY KEY (name, game, seq)
        ) WITHOUT ROWID""",
        """CREATE TABLE standings (
            game TEXT NOT NULL,
            name TEXT NOT NULL,
            rating REAL NOT NULL,
            mu REAL NOT NULL,
            sigma REAL NOT NULL,
            wins INTEGER NOT NULL,
            losses INTEGER NOT NULL,
            draws INTEGER NOT NULL,
            PRIMARY KEY (game, name)
        ) WITHOUT ROWID""",
        "CREATE INDEX standings_by_rating ON standings (game, rating DESC, name)",
        "CREATE TABLE ids (next INTEGER NOT NULL)",
        "INSERT INTO ids VALUES (1)",
    ],
]

GAME_COLUMNS = "id, game, first, second, opening, moves, started, ended, winner, reason, unrated"


def version(db: sqlite3.Connection) -> int:
    number: int = db.execute("PRAGMA user_version").fetchone()[0]
    return number


def migrate(db: sqlite3.Connection) -> None:
    """Bring a file up to date, wholly or not at all."""
    if version(db) == len(MIGRATIONS):
        return
    with db:
        db.execute("BEGIN IMMEDIATE")
        # Asked again under the lock, because another daemon may have got here first.
        for number in range(version(db), len(MIGRATIONS)):
            for statement in MIGRATIONS[number]:
                db.execute(statement)
            db.execute(f"PRAGMA user_version = {number + 1}")
        db.execute(f"PRAGMA application_id = {APPLICATION_ID}")


def to_row(result: Result) -> tuple[Any, ...]:
    return (
        result.id,
        result.opening.game,
        *result.players,
        _position_text(result.opening),
        " ".join(map(_move_text, result.moves)),
        result.started,
        result.ended,
        result.winner,
        str(result.reason),
        result.unrated and str(result.unrated),
    )


def from_row(row: tuple[Any, ...]) -> Result:
    id, game, first, second, opening, moves, started, ended, winner, reason, unrated = row
    pairs = (move.split(",") for move in moves.split())
    return Result(
        id,
        GAMES[game].parse(opening),
        (first, second),
        tuple((int(a), int(b)) for a, b in pairs),
        started,
        ended,
        winner,
        Reason(reason),
        unrated and Unrated(unrated),
    )


@lru_cache(maxsize=16)
def _position_text(position: Position) -> str:
    return str(position)


@lru_cache(maxsize=128)
def _move_text(move: Move) -> str:
    return f"{move[0]},{move[1]}"
