"""Storing results, with the ratings that follow from them, and reserving game ids."""

import hashlib
import sqlite3
from collections.abc import Sequence
from math import inf

from nimd.core.names import FORGOTTEN
from nimd.core.result import Result
from nimd.games import accuracy
from nimd.records import ids, sql
from nimd.records.tables import tournaments
from nimd.records.tables.columns import GAME_COLUMNS, to_row
from nimd.records.tables.ratings import Skill, rate

#: Results in one transaction.
MAX_BATCH = 60

_SKILLS = (
    f"SELECT name, {', '.join(Skill._fields)}"
    " FROM ({}) CROSS JOIN standings ON game = ? AND name = column1"
)
_NEWCOMER = Skill()
# Not REPLACE, which would delete the old row without firing the triggers that keep `bands`.
_UPSERT = "ON CONFLICT (game, name) DO UPDATE SET " + ", ".join(
    f"{column} = excluded.{column}" for column in (*Skill._fields, "accuracy_bound")
)


def write(db: sqlite3.Connection, results: Sequence[Result]) -> list[tuple[int, int]]:
    """Store results, and the standings that follow from them, in one transaction.

    Skills are read under the write lock, so daemons that share a file rate in one order. Returns
    (wanted, used) for each result whose id was taken by another game.
    """
    try:
        with sql.transaction(db):
            _write(db, results)
        return []
    except sqlite3.IntegrityError:
        with sql.transaction(db):
            used = [(result.id, _write_if_missing(db, result)) for result in results]
        return [(wanted, id) for wanted, id in used if id != wanted]


def reserve_ids(db: sqlite3.Connection, count: int) -> range:
    """Ids that no other daemon, now or later, will give to a game."""
    with sql.transaction(db):
        (first,) = db.execute("SELECT next FROM ids").fetchone()
        db.execute("UPDATE ids SET next = ?", [first + count])
    return range(first, first + count)


def return_ids(db: sqlite3.Connection, unused: Sequence[range]) -> None:
    """Hand back the end of a reservation, unless somebody has reserved more since."""
    for block in unused:
        db.execute("UPDATE ids SET next = ? WHERE next = ?", [block.start, block.stop])


def clear(db: sqlite3.Connection) -> None:
    for table in ("games", "seats", "standings", "bands", "minutes"):
        db.execute(f"DELETE FROM {table}")


def _write_if_missing(db: sqlite3.Connection, result: Result) -> int:
    """Store a result unless it is there already, and return its id.

    A commit can report failure and still have happened, so this must be idempotent. That is why a
    taken id is replaced by a hash of the result: a retry then finds it under the same new id.
    """
    query = f"SELECT {GAME_COLUMNS} FROM games WHERE id = ?"
    while stored := db.execute(query, [result.id]).fetchone():
        if stored == to_row(result):
            return result.id
        digest = hashlib.sha256(ascii(to_row(result)).encode()).digest()
        result = result._replace(id=ids.fallback_id(int.from_bytes(digest)))
    _write(db, [result])
    return result.id


def _write(db: sqlite3.Connection, results: Sequence[Result]) -> None:
    last = sql.insert(db, f"INSERT INTO games ({GAME_COLUMNS})", [*map(to_row, results)])
    numbered = [*enumerate(results, last + 1 - len(results))]
    _mark_minutes(db, numbered)
    tournaments.count(db, results)
    for game in {result.opening.game for result in results}:
        _rate(db, game, [entry for entry in numbered if entry[1].opening.game == game])


def _mark_minutes(db: sqlite3.Connection, numbered: list[tuple[int, Result]]) -> None:
    """Add the first game of each new minute to `minutes`, which the schema explains."""
    latest = -inf
    for seq, result in numbered:
        if (minute := result.ended // 60) > latest:
            latest = minute
            db.execute(
                "INSERT INTO minutes SELECT ?1, ?2"
                " WHERE NOT EXISTS (SELECT * FROM minutes WHERE minute >= ?1)",
                [minute, seq],
            )


def _rate(db: sqlite3.Connection, game: str, numbered: list[tuple[int, Result]]) -> None:
    """Add to `seats` and update `standings`, for results that are all of one kind of game."""
    names = [name for _, result in numbered if not result.unrated for name in result.players]
    skills = {row[0]: Skill._make(row[1:]) for row in sql.select_each(db, _SKILLS, names, game)}
    seats = []
    for seq, result in numbered:
        first, second = result.players
        ratings: tuple[float | None, float | None] = (None, None)
        if not result.unrated:
            tallies = accuracy.tally(result.opening, result.moves)
            skills[first], skills[second] = after = rate(
                skills.get(first, _NEWCOMER), skills.get(second, _NEWCOMER), result.winner, tallies
            )
            ratings = (after[0].rating, after[1].rating)
        seats += [(first, game, seq, ratings[0]), (second, game, seq, ratings[1])]
    skills.pop(FORGOTTEN, None)
    sql.insert(db, "INSERT INTO seats", [seat for seat in seats if seat[0] != FORGOTTEN])
    standings = [
        (game, name, *skill, accuracy.lower_bound(skill.decisions, skill.correct))
        for name, skill in skills.items()
    ]
    sql.insert(db, "INSERT INTO standings", standings, _UPSERT)
