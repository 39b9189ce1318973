"""The stored format: the statements that make each version from the one before.

The tournaments' tables are in tables/tournaments.py.
"""

import sqlite3

from nimd.records import sql
from nimd.records.tables import tournaments
from nimd.records.tables.queries import BANDS_PER_UNIT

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

# `bands` is a histogram of each leaderboard: how many names have a rating (or an accuracy) in each
# narrow range. Triggers keep it current. SQLite has no counting index, so without it finding a rank
# would mean counting every name ahead.


def _band(row: str, column: str) -> str:
    """SQL for the band of a row. Not every SQLite has `floor`."""
    scaled = f"{row}.{column} * {BANDS_PER_UNIT[column]}"
    return f"CAST({scaled} AS INTEGER) - ({scaled} < CAST({scaled} AS INTEGER))"


def _band_triggers(column: str) -> list[str]:
    enter, leave = (
        f"INSERT INTO bands VALUES ({row}.game, '{column}', {_band(row, column)}, {change})"
        " ON CONFLICT (game, ranking, band) DO UPDATE SET names = names + excluded.names;"
        for row, change in [("new", 1), ("old", -1)]
    )
    moved = f"{_band('new', column)} != {_band('old', column)}"
    return [
        f"CREATE TRIGGER {column}_enters AFTER INSERT ON standings BEGIN {enter} END",
        f"CREATE TRIGGER {column}_leaves AFTER DELETE ON standings BEGIN {leave} END",
        f"CREATE TRIGGER {column}_moves AFTER UPDATE ON standings WHEN {moved}"
        f" BEGIN {leave} {enter} END",
    ]


#: A query that computes the rows of `bands` from the standings.
COUNT_BANDS = " UNION ALL ".join(
    f"SELECT game, '{column}' AS ranking, {_band('standings', column)} AS band, count(*) AS names"
    " FROM standings GROUP BY game, band"
    for column in BANDS_PER_UNIT
)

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
    """CREATE TABLE bands (
        game TEXT NOT NULL,
        ranking TEXT NOT NULL,
        band INTEGER NOT NULL,
        names INTEGER NOT NULL,
        PRIMARY KEY (game, ranking, band)
    ) WITHOUT ROWID""",
    f"INSERT INTO bands {COUNT_BANDS}",
    *(trigger for column in BANDS_PER_UNIT for trigger in _band_triggers(column)),
    # For each minute, the first stored game that ended in it or later. A search by time stops
    # there. This costs less than an index on `ended`, and stays right if the clock is set back.
    "CREATE TABLE minutes (minute INTEGER PRIMARY KEY, seq INTEGER NOT NULL)",
    """INSERT INTO minutes SELECT minute, min(seq) OVER (ORDER BY minute DESC) FROM (
        SELECT CAST(ended / 60 AS INTEGER) AS minute, min(seq) AS seq FROM games GROUP BY minute
    )""",
    """CREATE TABLE claims (
        name TEXT PRIMARY KEY,
        folded TEXT NOT NULL UNIQUE,
        key_hash TEXT NOT NULL
    ) WITHOUT ROWID""",
    # Empty until the first claim, and then one row.
    "CREATE TABLE claims_revision (revision INTEGER NOT NULL)",
    *tournaments.STATEMENTS_2,
]

_VERSION_3 = [
    "CREATE INDEX games_by_tournament ON games (tournament, game) WHERE tournament IS NOT NULL",
    *tournaments.STATEMENTS_3,
]

#: Entry N takes a file from version N to version N + 1. A released entry never changes.
MIGRATIONS = [_VERSION_1, _VERSION_2, _VERSION_3]


def version(db: sqlite3.Connection) -> int:
    return sql.pragma(db, "user_version")
