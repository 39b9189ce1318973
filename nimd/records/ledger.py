"""Every write to the database. These functions block, so the daemon runs them on a thread."""

import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any

from nimd.core.result import Result
from nimd.records import schema
from nimd.records.ratings import Rater, Skill

#: Results in one transaction. Their values stay within the 999 that any SQLite takes at once.
MAX_AT_ONCE = 60


def write(db: sqlite3.Connection, results: Sequence[Result]) -> None:
    """Store results, and the ratings that follow from them, in one transaction.

    Skills are read under the write lock, so daemons that share a file rate in one order.
    """
    with db:
        db.execute("BEGIN IMMEDIATE")
        try:
            _write(db, results)
        except sqlite3.IntegrityError:
            # A commit can report failure and still have happened.
            stored = "SELECT 1 FROM games WHERE id = ?"
            if missing := [r for r in results if not db.execute(stored, [r.id]).fetchone()]:
                _write(db, missing)


def reserve_ids(db: sqlite3.Connection, count: int) -> range:
    """Ids that no other daemon, now or later, will give to a game."""
    with db:
        db.execute("BEGIN IMMEDIATE")
        (first,) = db.execute("SELECT next FROM ids").fetchone()
        db.execute("UPDATE ids SET next = ?", [first + count])
    return range(first, first + count)


def return_ids(db: sqlite3.Connection, unused: range) -> None:
    """Hand back the end of a reservation, unless somebody has reserved more since."""
    db.execute("UPDATE ids SET next = ? WHERE next = ?", [unused.start, unused.stop])


def forget_all(db: sqlite3.Connection) -> None:
    for table in ("games", "seats", "standings"):
        db.execute(f"DELETE FROM {table}")


def _write(db: sqlite3.Connection, results: Sequence[Result]) -> None:
    last = _insert(db, f"INSERT INTO games ({schema.GAME_COLUMNS})", [*map(schema.to_row, results)])
    skills = _read_skills(db, results)
    rater, seats = Rater(), []
    for seq, result in enumerate(results, last + 1 - len(results)):
        game, (first, second) = result.opening.game, result.players
        ratings: tuple[float | None, float | None] = (None, None)
        if not result.unrated:
            after = rater.rate(skills[game, first], skills[game, second], result.winner)
            skills[game, first], skills[game, second] = after
            ratings = (after[0].rating, after[1].rating)
        seats += [(first, game, seq, ratings[0]), (second, game, seq, ratings[1])]
    _insert(db, "INSERT INTO seats", seats)
    if skills:
        _insert(db, "REPLACE INTO standings", [key + skill for key, skill in skills.items()])


def _read_skills(db: sqlite3.Connection, results: Sequence[Result]) -> dict[tuple[str, str], Skill]:
    wanted: dict[str, list[str]] = defaultdict(list)
    for result in results:
        if not result.unrated:
            wanted[result.opening.game] += result.players
    skills: dict[tuple[str, str], Skill] = defaultdict(Skill)
    for game, names in wanted.items():
        query = f"SELECT * FROM standings WHERE game = ? AND name IN ({_marks(len(names))})"
        for row in db.execute(query, [game, *names]):
            skills[row[:2]] = Skill(*row[2:])
    return skills


def _insert(db: sqlite3.Connection, statement: str, rows: list[Any]) -> int:
    """Insert rows and return the last one's rowid.

    One statement rather than `executemany`, which would hand the interpreter's lock to the reactor
    and wait to get it back for every row.
    """
    values = ", ".join([f"({_marks(len(rows[0]))})"] * len(rows))
    return db.execute(f"{statement} VALUES {values}", [*chain.from_iterable(rows)]).lastrowid or 0


def _marks(count: int) -> str:
    return ",".join("?" * count)
