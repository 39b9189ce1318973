"""Storing results. These functions block, so the daemon runs them on a thread."""

import hashlib
import sqlite3
from collections import defaultdict
from collections.abc import Sequence

from nimd.core.result import Result
from nimd.games import accuracy
from nimd.records import ids, sql
from nimd.records.columns import FORGOTTEN, GAME_COLUMNS, to_row
from nimd.records.ratings import Skill, rate

#: Results in one transaction.
MAX_AT_ONCE = 60

_SKILL = ", ".join(Skill._fields)
_OR_UPDATE = "ON CONFLICT (game, name) DO UPDATE SET " + ", ".join(
    f"{column} = excluded.{column}" for column in (*Skill._fields, "accuracy_bound")
)


def write(db: sqlite3.Connection, results: Sequence[Result]) -> list[tuple[int, int]]:
    """Store results, and the standings that follow from them, in one transaction.

    Skills are read under the write lock, so daemons that share a file rate in one order. Returns
    each id that belonged to another game, with the id that was used instead.
    """
    try:
        with sql.transaction(db):
            _write(db, results)
        return []
    except sqlite3.IntegrityError:
        with sql.transaction(db):
            used = [(result.id, _write_once(db, result)) for result in results]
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
    for table in ("games", "seats", "standings", "minutes"):
        db.execute(f"DELETE FROM {table}")


def _write_once(db: sqlite3.Connection, result: Result) -> int:
    """Store a result unless it is there already, and return its id.

    A commit can report failure and still have happened. So when an id is another game's, the next
    comes from the result itself, and a second attempt looks in the same place.
    """
    query = f"SELECT {GAME_COLUMNS} FROM games WHERE id = ?"
    while stored := db.execute(query, [result.id]).fetchone():
        if stored == to_row(result):
            return result.id
        digest = hashlib.sha256(ascii(to_row(result)).encode()).digest()
        result = result._replace(id=ids.spare(int.from_bytes(digest)))
    _write(db, [result])
    return result.id


def _write(db: sqlite3.Connection, results: Sequence[Result]) -> None:
    last = sql.insert(db, f"INSERT INTO games ({GAME_COLUMNS})", [*map(to_row, results)])
    skills, seats = _read_skills(db, results), []
    for seq, result in enumerate(results, last + 1 - len(results)):
        game, (first, second) = result.opening.game, result.players
        ratings: tuple[float | None, float | None] = (None, None)
        if not result.unrated:
            tallies = accuracy.tally(result.opening, result.moves)
            after = rate((skills[game, first], skills[game, second]), result.winner, tallies)
            skills[game, first], skills[game, second] = after
            ratings = (after[0].rating, after[1].rating)
        seats += [(first, game, seq, ratings[0]), (second, game, seq, ratings[1])]
    sql.insert(db, "INSERT INTO seats", [seat for seat in seats if seat[0] != FORGOTTEN])
    standings = [
        (game, name, *skill, accuracy.lower_bound(skill.decisions, skill.correct))
        for (game, name), skill in skills.items()
        if name != FORGOTTEN
    ]
    sql.insert(db, "INSERT INTO standings", standings, _OR_UPDATE)


def _read_skills(db: sqlite3.Connection, results: Sequence[Result]) -> dict[tuple[str, str], Skill]:
    wanted: dict[str, list[str]] = defaultdict(list)
    for result in results:
        if not result.unrated:
            wanted[result.opening.game] += result.players
    skills: dict[tuple[str, str], Skill] = defaultdict(Skill)
    for game, names in wanted.items():
        marks = sql.marks(len(names))
        query = f"SELECT name, {_SKILL} FROM standings WHERE game = ? AND name IN ({marks})"
        for name, *skill in db.execute(query, [game, *names]):
            skills[game, name] = Skill(*skill)
    return skills
