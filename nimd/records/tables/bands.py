"""How many names are in each narrow band of a leaderboard, so that a rank need not count them all.

SQLite has no index that counts. Triggers keep these counts, whoever changes the standings.
"""

import sqlite3
from math import floor

#: For each column that ranks, its bands to a unit. Powers of two, so that their edges are exact.
_PER_UNIT = {"rating": 8, "accuracy_bound": 256}


def _band(row: str, column: str) -> str:
    """SQL for the band of a row. Not every SQLite has `floor`."""
    scaled = f"{row}.{column} * {_PER_UNIT[column]}"
    return f"CAST({scaled} AS INTEGER) - ({scaled} < CAST({scaled} AS INTEGER))"


def _add(row: str, column: str, names: int) -> str:
    return (
        f"INSERT INTO bands VALUES ({row}.game, '{column}', {_band(row, column)}, {names})"
        " ON CONFLICT (game, ranking, band) DO UPDATE SET names = names + excluded.names;"
    )


def _triggers(column: str) -> list[str]:
    enter, leave = _add("new", column, 1), _add("old", column, -1)
    moved = f"{_band('new', column)} != {_band('old', column)}"
    return [
        f"CREATE TRIGGER {column}_enters AFTER INSERT ON standings BEGIN {enter} END",
        f"CREATE TRIGGER {column}_leaves AFTER DELETE ON standings BEGIN {leave} END",
        f"CREATE TRIGGER {column}_moves AFTER UPDATE ON standings WHEN {moved}"
        f" BEGIN {leave} {enter} END",
    ]


#: The table's rows, counted afresh.
COUNTED = " UNION ALL ".join(
    f"SELECT game, '{column}' AS ranking, {_band('standings', column)} AS band, count(*) AS names"
    " FROM standings GROUP BY game, band"
    for column in _PER_UNIT
)

#: Part of format version 2.
STATEMENTS = [
    """CREATE TABLE bands (
        game TEXT NOT NULL,
        ranking TEXT NOT NULL,
        band INTEGER NOT NULL,
        names INTEGER NOT NULL,
        PRIMARY KEY (game, ranking, band)
    ) WITHOUT ROWID""",
    f"INSERT INTO bands {COUNTED}",
    *(trigger for column in _PER_UNIT for trigger in _triggers(column)),
]


def total(db: sqlite3.Connection, game: str) -> int:
    """The length of a game's leaderboard."""
    query = "SELECT total(names) FROM bands WHERE game = ? AND ranking = 'rating'"
    return int(db.execute(query, [game]).fetchone()[0])


def above(db: sqlite3.Connection, game: str, column: str, figure: float) -> tuple[float, int]:
    """Where the next band above a figure begins, and how many names are at or above that."""
    band = floor(figure * _PER_UNIT[column]) + 1
    query = "SELECT total(names) FROM bands WHERE game = ? AND ranking = ? AND band >= ?"
    return band / _PER_UNIT[column], int(db.execute(query, [game, column, band]).fetchone()[0])
