"""Reading standings and games. Unless noted, a query's cost does not grow with the file."""

import sqlite3
from collections.abc import Iterator
from itertools import accumulate, pairwise
from math import floor, inf, nextafter
from typing import Any, NamedTuple

from nimd.core.recorder import Standing
from nimd.core.result import Result
from nimd.games import GAMES, accuracy
from nimd.records import sql
from nimd.records.tables import name_search
from nimd.records.tables.columns import GAME_COLUMNS, from_row

#: What a leaderboard can be ranked by, and the column for each. Ties are ordered by name.
ORDERS = {"rating": "rating", "accuracy": "accuracy_bound"}
#: The resolution of the `bands` histogram, which the schema explains. It is part of the stored
#: format. Powers of two, so that the edges of the bands are exact in floating point.
BANDS_PER_UNIT = {"rating": 8, "accuracy_bound": 256}

_STANDINGS = """SELECT game, name, rating, wins, losses, draws, decisions, correct,
    name IN (SELECT name FROM claims) FROM standings"""
_HISTORY_PAGE = 200

#: What orders a leaderboard: a rating or an accuracy, and then a name.
_Key = tuple[float, str]
_TOP: _Key = (inf, "")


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
        ranked = [*enumerate(leaderboard(db, game, limit, offset, by), offset + 1)]
        total = "SELECT total(names) FROM bands WHERE game = ? AND ranking = 'rating'"
        return Page(ranked, int(db.execute(total, [game]).fetchone()[0]))
    patterns = name_search.containing(search)
    any_pattern = " OR ".join(["name GLOB ?"] * len(patterns))
    matching, values = f"FROM standings WHERE game = ? AND ({any_pattern})", [game, *patterns]
    column = ORDERS[by]
    found = db.execute(
        f"SELECT {column}, name {matching} ORDER BY {column} DESC, name LIMIT ? OFFSET ?",
        [*values, limit or -1, offset],
    ).fetchall()
    if offset or len(found) == limit:
        (count,) = db.execute(f"SELECT count(*) {matching}", values).fetchone()
    else:
        count = len(found)
    ranks = accumulate(_distance(db, game, column, *pair) for pair in pairwise([_TOP, *found]))
    rows = (standing(db, game, name) for _, name in found)
    return Page([(rank, row) for rank, row in zip(ranks, rows, strict=True) if row], count)


def standing(db: sqlite3.Connection, game: str, name: str) -> Standing | None:
    row = db.execute(f"{_STANDINGS} WHERE game = ? AND name = ?", [game, name]).fetchone()
    return _standing(row) if row else None


def rank(db: sqlite3.Connection, game: str, name: str, by: str = "rating") -> int | None:
    """A name's rank, from 1: the names in higher bands, plus those ahead of it in its own."""
    column = ORDERS[by]
    query = f"SELECT {column}, name FROM standings WHERE game = ? AND name = ?"
    with sql.snapshot(db):
        if not (key := db.execute(query, [game, name]).fetchone()):
            return None
        next_band = floor(key[0] * BANDS_PER_UNIT[column]) + 1
        query = "SELECT total(names) FROM bands WHERE game = ? AND ranking = ? AND band >= ?"
        (higher,) = db.execute(query, [game, column, next_band]).fetchone()
        top_of_band = nextafter(next_band / BANDS_PER_UNIT[column], -inf), ""
        return int(higher) + _distance(db, game, column, top_of_band, key)


def _distance(db: sqlite3.Connection, game: str, column: str, higher: _Key, lower: _Key) -> int:
    """How many ranks `lower` is below `higher`. Each count scans one range of an index."""
    if higher[0] == lower[0]:
        ranges = ["= :high AND name > :after AND name <= :until"]
    else:
        between = f"< :high AND {column} > :low"
        ranges = ["= :high AND name > :after", between, "= :low AND name <= :until"]
    counts = " + ".join(
        f"(SELECT count(*) FROM standings WHERE game = :game AND {column} {condition})"
        for condition in ranges
    )
    (high, after), (low, until) = higher, lower
    values = {"game": game, "high": high, "after": after, "low": low, "until": until}
    return int(db.execute(f"SELECT {counts}", values).fetchone()[0])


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
    """By name. Empty for a game that is unrated or not stored.

    It also reads each player's unrated games back to their last rated one.
    """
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


def ids_from(db: sqlite3.Connection, first: Result, name: str, limit: int) -> list[int]:
    """The ids of a name's games of one kind, oldest first, starting with `first`."""
    rows = db.execute(
        "SELECT id FROM seats JOIN games USING (seq) WHERE name = ? AND seats.game = ?"
        " AND seats.seq >= (SELECT seq FROM games WHERE id = ?) ORDER BY seats.seq LIMIT ?",
        [name, first.opening.game, first.id, limit],
    )
    return [id for (id,) in rows]


def history(
    db: sqlite3.Connection,
    name: str | None,
    game: str | None,
    limit: int,
    before: int | None = None,
    offset: int = 0,
    since: float | None = None,
    tournament: int | None = None,
) -> list[Result]:
    """Newest first.

    With `before`, those that were stored before the game with that id; with `since`, those that
    ended at that time or later. Finding a name in a `tournament` may read all of that one's games.
    """
    if tournament is not None:
        source = "games AS played WHERE tournament = :tournament AND"
        source += "" if name is None else " :name IN (first, second) AND"
    elif name is not None:
        source = "seats AS played WHERE name = :name AND"
    else:
        source = "games AS played WHERE"
    wanted = "" if before is None else "AND seq < (SELECT seq FROM games WHERE id = :before)"
    if since is not None:
        wanted += """ AND seq >= (
            SELECT seq FROM minutes WHERE minute >= CAST(:since / 60 AS INTEGER)
            ORDER BY minute LIMIT 1
        ) AND (SELECT ended FROM games WHERE seq = played.seq) >= :since"""
    # The newest of each kind of game are one range of an index, so only those few are merged.
    games = {f"game{number}": kind for number, kind in enumerate([game] if game else GAMES)}
    newest = " UNION ALL ".join(
        f"SELECT * FROM (SELECT seq FROM {source} game = :{key} {wanted}"
        " ORDER BY seq DESC LIMIT :limit + :offset)"
        for key in games
    )
    rows = db.execute(
        f"SELECT {GAME_COLUMNS} FROM games WHERE seq IN ({newest})"
        " ORDER BY seq DESC LIMIT :limit OFFSET :offset",
        {"name": name, "before": before, "since": since, "tournament": tournament}
        | {"limit": limit, "offset": offset, **games},
    )
    return [from_row(row) for row in rows]


def whole_history(
    db: sqlite3.Connection,
    name: str | None,
    game: str | None,
    since: float | None = None,
    tournament: int | None = None,
) -> Iterator[Result]:
    """A page at a time, so that a slow reader keeps no transaction open."""
    before = None
    while page := history(db, name, game, _HISTORY_PAGE, before, 0, since, tournament):
        yield from page
        before = page[-1].id
