"""Clearing the results that a copy holds, and keeping whatever has been stored since the copy."""

import sqlite3
from contextlib import suppress
from typing import Any, NamedTuple

from nimd.records import sql
from nimd.records.tables import tournaments, writing
from nimd.records.tables.columns import GAME_COLUMNS, from_row


class Copied(NamedTuple):
    """What a copy holds. Each id comes with a time, because another file may have the same id."""

    #: The id of the game that was stored last, and when it ended. None if there is no game.
    last_game: tuple[int, float] | None
    #: The id of each tournament that is over, and when it started.
    ended_tournaments: list[tuple[int, float]]

    @classmethod
    def read(cls, fields: Any) -> "Copied":
        """Build one from decoded JSON. Raises `TypeError` or `ValueError` for the wrong shape."""
        last, ended = fields
        return cls(None if last is None else _id_and_time(*last), [_id_and_time(*t) for t in ended])


def _id_and_time(id: Any, time: Any) -> tuple[int, float]:
    if not (isinstance(id, int) and 0 <= id < 2**63 and isinstance(time, float)):
        raise TypeError("an id and a time were expected")
    return id, time


def contents(copy: sqlite3.Connection) -> Copied:
    return Copied(
        copy.execute("SELECT id, ended FROM games ORDER BY seq DESC LIMIT 1").fetchone(),
        copy.execute("SELECT id, started FROM tournaments WHERE state != 'running'").fetchall(),
    )


def clear(db: sqlite3.Connection, copied: Copied) -> bool:
    """Delete what was copied. False, with nothing changed, if the copy is not of these results.

    Claims, running tournaments and the counter of game ids stay. It commits, even inside a
    transaction, because only then can the file shrink.
    """
    # Overwriting the deleted rows would need as much free disk as they take up.
    with sql.temporary_pragma(db, "secure_delete", "OFF"), sql.transaction(db):
        if copied.last_game:
            query = "SELECT seq FROM games WHERE id = ? AND ended = ?"
            if not (last := db.execute(query, copied.last_game).fetchone()):
                return False
            _keep_games_after(db, last[0])
        for id, started in copied.ended_tournaments:
            if (header := tournaments.find(db, id)) and header.started == started:
                tournaments.delete(db, id)
    db.commit()
    # If a lock or a full disk prevents this, later games use the free space.
    with suppress(sqlite3.OperationalError):
        db.execute("VACUUM")
    return True


def _keep_games_after(db: sqlite3.Connection, seq: int) -> None:
    """Clear every game, and store the later ones again, so that they are rated from scratch."""
    rows = db.execute(f"SELECT {GAME_COLUMNS} FROM games WHERE seq > ? ORDER BY seq", [seq])
    later = [*map(from_row, rows)]
    writing.clear(db)
    for result in later:
        # Stored without its tournament, whose scores count it already.
        writing.write(db, [result._replace(tournament=None)])
        db.execute("UPDATE games SET tournament = ? WHERE id = ?", [result.tournament, result.id])
