"""Taking a name out of the records, and its bytes out of the file."""

import sqlite3
from typing import NamedTuple

from nimd.core.names import FORGOTTEN
from nimd.records.sql import transaction
from nimd.records.tables import claims, tournaments

#: A file up to this size is also rebuilt, during which results wait for a few seconds at most.
MAX_BYTES_REBUILT = 256 * 2**20
#: Each waits for readers as long as the connection waits for any lock.
CHECKPOINT_ATTEMPTS = 5


class Forgotten(NamedTuple):
    """What `forget` found and did."""

    games: int
    tournaments: int
    was_claimed: bool
    #: For the host: why the name's bytes may still be on the disk, and what to do about it.
    caveat: str | None


def forget(db: sqlite3.Connection, name: str) -> Forgotten:
    """Take exactly this name out of every table. Opponents keep their games and figures.

    It commits, even inside a transaction, because only what is committed can be erased.
    """
    with transaction(db):
        games = _leave_games(db, name)
        claim = db.execute("SELECT folded FROM claims WHERE name = ?", [name]).fetchone()
        if claim:
            claims.release(db, claim[0])
        entered = tournaments.forget(db, name)
    db.commit()
    return Forgotten(games, entered, claim is not None, _erase(db))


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


def _erase(db: sqlite3.Connection) -> str | None:
    """Get the changed pages into the file, and the old ones out of the write-ahead log.

    `secure_delete` has overwritten the rows. It misses the odd copy that SQLite left in the slack
    of a page when it moved rows, and only rebuilding the file reaches those.
    """
    (size,) = db.execute(
        "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    ).fetchone()
    again = "Old copies of the name may still be on the disk ({}); forget it again to erase them."
    try:
        if size <= MAX_BYTES_REBUILT:
            _rebuild(db)
        checkpoint = "PRAGMA wal_checkpoint(TRUNCATE)"
        if all(db.execute(checkpoint).fetchone()[0] for _ in range(CHECKPOINT_ATTEMPTS)):
            return again.format("another program is reading the file")
    except sqlite3.OperationalError as error:
        # The name is forgotten by now, so a lock or a full disk is no reason to fail.
        return again.format(error)
    if size > MAX_BYTES_REBUILT:
        return (
            "The file is too large to rebuild during play, so its unused space may hold the name;"
            " a copy made by nimd backup does not."
        )
    return None


def _rebuild(db: sqlite3.Connection) -> None:
    """By way of a copy on the disk, where this connection would keep one in memory."""
    (usual,) = db.execute("PRAGMA temp_store").fetchone()
    db.execute("PRAGMA temp_store = FILE")
    try:
        db.execute("VACUUM")
    finally:
        db.execute(f"PRAGMA temp_store = {usual}")
