"""The stored format: the statements that make each version from the one before."""

import sqlite3

from nimd.records.tables import bands, tournaments

APPLICATION_ID = int.from_bytes(b"nimd")

_VERSION_1 = [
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
]

_VERSION_2 = [
    "ALTER TABLE games ADD COLUMN tournament INTEGER",
    # Accuracy in rated games. The functions are in migration.py.
    "ALTER TABLE standings ADD COLUMN decisions INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE standings ADD COLUMN correct INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE standings ADD COLUMN accuracy_bound REAL NOT NULL DEFAULT -1",
    """UPDATE standings SET
        decisions = count_decisions(game, name),
        correct = count_correct(game, name),
        accuracy_bound = lower_bound(count_decisions(game, name), count_correct(game, name))""",
    "CREATE INDEX standings_by_accuracy ON standings (game, accuracy_bound DESC, name)",
    *bands.STATEMENTS,
    # The first game that was stored with an ending in or after each minute. It tells a search by
    # time where to stop, for less than an index would cost, and is right if the clock is set back.
    "CREATE TABLE minutes (minute INTEGER PRIMARY KEY, seq INTEGER NOT NULL)",
    """INSERT INTO minutes SELECT minute, min(seq) OVER (ORDER BY minute DESC) FROM (
        SELECT CAST(ended / 60 AS INTEGER) AS minute, min(seq) AS seq FROM games GROUP BY minute
    )""",
    """CREATE TABLE claims (
        name TEXT PRIMARY KEY,
        folded TEXT NOT NULL UNIQUE,
        key_hash TEXT NOT NULL
    ) WITHOUT ROWID""",
    # One row, from the first claim on.
    "CREATE TABLE claims_revision (revision INTEGER NOT NULL)",
    *tournaments.STATEMENTS,
]

#: Entry N takes a file from version N to version N + 1. A released entry never changes.
MIGRATIONS = [_VERSION_1, _VERSION_2]


def version(db: sqlite3.Connection) -> int:
    number: int = db.execute("PRAGMA user_version").fetchone()[0]
    return number
