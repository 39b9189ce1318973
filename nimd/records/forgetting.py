"""Taking a name out of the records, and its bytes out of the file."""

import sqlite3
from contextlib import suppress
from typing import NamedTuple

from nimd.records import claims, tournaments
from nimd.records.columns import FORGOTTEN
from nimd.records.sql import transaction

#: A file up to this size is also rebuilt, which takes a moment; see `_erase`.
MAX_BYTES_REBUILT = 8 * 1024 * 1024
#: Each waits for readers as long as the connection waits for any lock.
CHECKPOINT_ATTEMPTS = 5


class Forgotten(NamedTuple):
    """What `forget` found and did."""

    games: int
    was_claimed: bool
    #: False if a long read kept old pages on the disk. Forgetting the name again erases them.
    erased: bool


def forget(db: sqlite3.Connection, name: str) -> Forgotten:
    """Take exactly this name out of every table. Opponents keep their games and figures.

    It commits, even inside a transaction, because only what is committed can be erased.
    """
    with transaction(db):
        games = _leave_games(db, name)
        claim = db.execute("SELECT folded FROM claims WHERE name = ?", [name]).fetchone()
        if claim:
            claims.release(db, claim[0])
        tournaments.forget(db, name)
    db.commit()
    return Forgotten(games, claim is not None, _erase(db))


def _leave_games(db: sqlite3.Connection, name: str) -> int:
    played = "FROM seats WHERE name = :name"
    values = {"name": name, "nobody": FORGOTTEN}
    games = db.execute(
        "UPDATE games SET first = CASE first WHEN :name THEN :nobody ELSE first END,"
        " second = CASE second WHEN :name THEN :nobody ELSE second END"
        f" WHERE seq IN (SELECT seq {played})",
        values,
    ).rowcount
    db.execute(
        f"DELETE FROM standings WHERE name = :name AND game IN (SELECT game {played})", values
    )
    db.execute(f"DELETE {played}", values)
    return games


def _erase(db: sqlite3.Connection) -> bool:
    """Get the changed pages into the file, and the old ones out of the write-ahead log.

    `secure_delete` has overwritten the rows. It misses the odd copy that SQLite left in the slack
    of a page when it moved rows, and only rebuilding the file reaches those.
    """
    (size,) = db.execute(
        "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    ).fetchone()
    # The name is forgotten by now, so a lock or a full disk here is no reason to fail.
    with suppress(sqlite3.OperationalError):
        if size <= MAX_BYTES_REBUILT:
            db.execute("VACUUM")
        return any(
            not db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
            for _ in range(CHECKPOINT_ATTEMPTS)
        )
    return False
