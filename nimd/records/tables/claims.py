"""Claimed names in the database. `core` does the folding and the hashing."""

import sqlite3
import time
from collections.abc import Iterable
from typing import NamedTuple

from nimd.records.sql import transaction


class Claim(NamedTuple):
    """A name that needs a key."""

    name: str
    #: The normalized form, which look-alike names share.
    folded: str
    key_hash: str


def add(
    db: sqlite3.Connection, claims: Iterable[tuple[str, str, str]], *, replace: bool = False
) -> list[Claim]:
    """Store claims, all or none, and return the ones that took effect.

    A name that is claimed already, in any form, keeps its claim unless `replace` is given.
    """
    statement = f"INSERT OR {'REPLACE' if replace else 'IGNORE'} INTO claims VALUES (?, ?, ?)"
    with transaction(db):
        added = [Claim(*claim) for claim in claims if db.execute(statement, claim).rowcount]
        if added:
            _bump_revision(db)
    return added


def release(db: sqlite3.Connection, folded: str) -> Claim | None:
    """Give up a claim, and return it if there was one."""
    with transaction(db):
        row = db.execute("SELECT * FROM claims WHERE folded = ?", [folded]).fetchone()
        if row:
            db.execute("DELETE FROM claims WHERE folded = ?", [folded])
            _bump_revision(db)
    return Claim(*row) if row else None


def load(db: sqlite3.Connection) -> list[Claim]:
    return [Claim(*row) for row in db.execute("SELECT * FROM claims ORDER BY name")]


def revision(db: sqlite3.Connection) -> int:
    """0 until a name has been claimed, and then different after every change.

    To keep a copy fresh, read this before `load`, and load again when it differs.
    """
    row = db.execute("SELECT revision FROM claims_revision").fetchone()
    return int(row[0]) if row else 0


def copy(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    """Copy all claims, unless the target has ever had one."""
    with transaction(target):
        if revision(source) and not revision(target):
            add(target, load(source))
            _bump_revision(target)


def _bump_revision(db: sqlite3.Connection) -> None:
    # Taken from the clock, so that it also differs when the file is replaced by another.
    number = max(revision(db) + 1, time.time_ns() // 1000)
    db.execute("REPLACE INTO claims_revision (rowid, revision) VALUES (1, ?)", [number])
