"""Taking a name out of the records, and its bytes out of the file."""

import sqlite3
from typing import NamedTuple

from nimd.core.names import FORGOTTEN
from nimd.records import sql
from nimd.records.tables import claims, tournaments

#: A file up to this size is also vacuumed, which holds up results for a few seconds at most.
MAX_BYTES_REBUILT = 256 * 2**20
#: Each attempt waits for readers, up to the connection's busy timeout.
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
    with sql.transaction(db):
        games = _anonymize_games(db, name)
        claim = db.execute("SELECT folded FROM claims WHERE name = ?", [name]).fetchone()
        if claim:
            claims.release(db, claim[0])
        entered = tournaments.forget(db, name)
    db.commit()
    return Forgotten(games, entered, claim is not None, _erase(db))


def _anonymize_games(db: sqlite3.Connection, name: str) -> int:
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

    `secure_delete` has overwritten the rows. It misses the odd copy that SQLite left in a page's
    unused space when it moved rows, and only VACUUM reaches those.
    """
    size = sql.pragma(db, "page_count") * sql.pragma(db, "page_size")
    again = "Old copies of the name may still be on the disk ({}); forget it again to erase them."
    try:
        if size <= MAX_BYTES_REBUILT:
            with sql.temporary_pragma(db, "temp_store", "FILE"):  # Or the copy would be in memory.
                db.execute("VACUUM")
        if not any(sql.checkpoint(db) for _ in range(CHECKPOINT_ATTEMPTS)):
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
