"""Reading standings and games. Unless it says otherwise, a query costs what it returns."""

import sqlite3
from collections.abc import Iterator
from typing import Any, NamedTuple

from nimd.core.recorder import Standing
from nimd.core.result import Result
from nimd.games import GAMES, accuracy
from nimd.records import lookup
from nimd.records.columns import GAME_COLUMNS, from_row

#: What a leaderboard can be ranked by, and the column for each. Equals go by name.
ORDERS = {"rating": "rating", "accuracy": "accuracy_bound"}

_STANDINGS = """SELECT game, name, rating, wins, losses, draws, decisions, correct,
    name IN (SELECT name FROM claims) FROM standings"""
_PAGE = 200


class Page(NamedTuple):
    """Part of a leaderboard."""

    #: Each with its rank on the whole leaderboard.
    ranked: list[tuple[int, Standing]]
    #: On all the pages together.
    total: int


class RatingChange(NamedTuple):
    """What one game did to one player's rating."""

    before: float
    after: float


def leaderboard(
    db: sqlite3.Connection, game: str, limit: int, offset: int = 0, by: str = "rating"
) -> list[Standing]:
    """Best first. A limit of 0 is no limit."""
    query = f"{_STANDINGS} WHERE game = ? ORDER BY {ORDERS[by]} DESC, name LIMIT ? OFFSET ?"
    return [*map(_standing, db.execute(query, [game, limit or -1, offset]))]


def leaderboard_page(
    db: sqlite3.Connection,
    game: str,
    limit: int,
    offset: int = 0,
    by: str = "rating",
    search: str = "",
) -> Page:
    """`search` is part of a name, in any case and with or without accents. It reads every name."""
    if not search.strip():
        total = db.execute("SELECT names FROM totals WHERE game = ?", [game]).fetchone() or [0]
        return Page([*enumerate(leaderboard(db, game, limit, offset, by), offset + 1)], total[0])
    values = [game, lookup.containing(search)]
    query = "SELECT count(*) FROM standings WHERE game = ? AND name GLOB ?"
    (count,) = db.execute(query, values).fetchone()
    found = db.execute(
        f"SELECT * FROM (SELECT row_number() OVER (ORDER BY {ORDERS[by]} DESC, name), name"
        " FROM standings WHERE game = ?) WHERE name GLOB ? LIMIT ? OFFSET ?",
        # Knowing how many there are, it need not go on past the last.
        [*values, max(0, min(limit or count, count - offset)), offset],
    ).fetchall()
    return Page([(rank, row) for rank, name in found if (row := standing(db, game, name))], count)


def standing(db: sqlite3.Connection, game: str, name: str) -> Standing | None:
    row = db.execute(f"{_STANDINGS} WHERE game = ? AND name = ?", [game, name]).fetchone()
    return _standing(row) if row else None


def rank(db: sqlite3.Connection, game: str, name: str, by: str = "rating") -> int | None:
    """A name's place on the leaderboard, from 1. It counts the names that are ahead."""
    column, others = ORDERS[by], "SELECT count(*) FROM standings WHERE game = me.game"
    row = db.execute(
        f"SELECT ({others} AND {column} > me.{column})"
        f" + ({others} AND {column} = me.{column} AND name <= me.name)"
        " FROM standings AS me WHERE game = ? AND name = ?",
        [game, name],
    ).fetchone()
    return int(row[0]) if row else None


def _standing(row: tuple[Any, ...]) -> Standing:
    *record, decisions, correct, claimed = row
    return Standing._make([*record, accuracy.share(decisions, correct), bool(claimed)])


def recent_ratings(
    db: sqlite3.Connection, game: str, name: str, games: int
) -> list[tuple[int, float]]:
    """The id of each rated game among a name's latest `games`, and the rating after it."""
    rows = db.execute(
        "SELECT id, rating FROM seats JOIN games USING (seq)"
        " WHERE name = ? AND seats.game = ? ORDER BY seats.seq DESC LIMIT ?",
        [name, game, games],
    ).fetchall()
    return [row for row in reversed(rows) if row[1] is not None]


def rating_changes(db: sqlite3.Connection, id: int) -> dict[str, RatingChange]:
    """By name. Empty for a game that is unrated or not stored."""
    rows = db.execute(
        """SELECT name, (
            SELECT rating FROM seats WHERE name = seat.name AND game = seat.game AND seq < seat.seq
            AND rating NOT NULL ORDER BY seq DESC LIMIT 1
        ), rating FROM games JOIN seats AS seat USING (game, seq)
        WHERE id = ? AND name IN (first, second) AND rating NOT NULL""",
        [id],
    )
    return {name: RatingChange(before or 0.0, after) for name, before, after in rows}


def result(db: sqlite3.Connection, id: int) -> Result | None:
    row = db.execute(f"SELECT {GAME_COLUMNS} FROM games WHERE id = ?", [id]).fetchone()
    return from_row(row) if row else None


def history(
    db: sqlite3.Connection,
    name: str | None,
    game: str | None,
    limit: int,
    before: int | None = None,
    offset: int = 0,
    since: float | None = None,
) -> list[Result]:
    """Newest first.

    With `before`, those that were stored before the game with that id; with `since`, those that
    ended at that time or later.
    """
    source = "games AS played WHERE" if name is None else "seats AS played WHERE name = :name AND"
    wanted = "" if before is None else "AND seq < (SELECT seq FROM games WHERE id = :before)"
    if since is not None:
        wanted += """ AND seq >= (
            SELECT seq FROM minutes WHERE minute >= CAST(:since / 60 AS INTEGER)
            ORDER BY minute LIMIT 1
        ) AND (SELECT ended FROM games WHERE seq = played.seq) >= :since"""
    # The newest of each game are one stretch of an index; only those few need merging.
    games = {f"game{number}": kind for number, kind in enumerate([game] if game else GAMES)}
    newest = " UNION ALL ".join(
        f"SELECT * FROM (SELECT seq FROM {source} game = :{key} {wanted}"
        " ORDER BY seq DESC LIMIT :limit + :offset)"
        for key in games
    )
    rows = db.execute(
        f"SELECT {GAME_COLUMNS} FROM games WHERE seq IN ({newest})"
        " ORDER BY seq DESC LIMIT :limit OFFSET :offset",
        {"name": name, "before": before, "limit": limit, "offset": offset, "since": since, **games},
    )
    return [from_row(row) for row in rows]


def whole_history(
    db: sqlite3.Connection, name: str | None, game: str | None, since: float | None = None
) -> Iterator[Result]:
    """A page at a time, so that a slow reader keeps no transaction open."""
    before = None
    while page := history(db, name, game, _PAGE, before, since=since):
        yield from page
        before = page[-1].id
