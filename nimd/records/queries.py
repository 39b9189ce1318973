"""Every read of the database. Each costs what it returns, however much is stored."""

import sqlite3
from collections.abc import Iterator

from nimd.core.recorder import Standing
from nimd.core.result import Result
from nimd.games import GAMES
from nimd.records.schema import GAME_COLUMNS, from_row

_STANDINGS = "SELECT game, name, rating, wins, losses, draws FROM standings"
_PAGE = 200


def leaderboard(db: sqlite3.Connection, game: str, limit: int, offset: int = 0) -> list[Standing]:
    """Best first. A limit of 0 is no limit."""
    query = f"{_STANDINGS} WHERE game = ? ORDER BY rating DESC, name LIMIT ? OFFSET ?"
    return [Standing(*row) for row in db.execute(query, [game, limit or -1, offset])]


def standing(db: sqlite3.Connection, game: str, name: str) -> Standing | None:
    row = db.execute(f"{_STANDINGS} WHERE game = ? AND name = ?", [game, name]).fetchone()
    return Standing(*row) if row else None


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
) -> list[Result]:
    """Newest first; with `before`, those that were stored before the game with that id."""
    source = "games WHERE" if name is None else "seats WHERE name = :name AND"
    older = "" if before is None else "AND seq < (SELECT seq FROM games WHERE id = :before)"
    # The newest of each game are one stretch of an index; only those few need merging.
    games = {f"game{number}": kind for number, kind in enumerate([game] if game else GAMES)}
    newest = " UNION ALL ".join(
        f"SELECT * FROM (SELECT seq FROM {source} game = :{key} {older}"
        " ORDER BY seq DESC LIMIT :limit + :offset)"
        for key in games
    )
    rows = db.execute(
        f"SELECT {GAME_COLUMNS} FROM games WHERE seq IN ({newest})"
        " ORDER BY seq DESC LIMIT :limit OFFSET :offset",
        {"name": name, "before": before, "limit": limit, "offset": offset, **games},
    )
    return [from_row(row) for row in rows]


def whole_history(db: sqlite3.Connection, name: str | None, game: str | None) -> Iterator[Result]:
    """A page at a time, so that a slow reader keeps no transaction open."""
    before = None
    while page := history(db, name, game, _PAGE, before):
        yield from page
        before = page[-1].id
