"""What `sqlite3` leaves to its user: transactions that nest, snapshots, and inserting many rows."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import chain
from typing import Any


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    """All or nothing, under the write lock. Inside another, it is committed with that one."""
    if not db.in_transaction:
        with db:
            db.execute("BEGIN IMMEDIATE")
            yield
        return
    db.execute("SAVEPOINT nested")
    try:
        yield
    except BaseException:
        # After some errors, such as a full disk, SQLite has rolled everything back already.
        if db.in_transaction:
            db.execute("ROLLBACK TO nested")
        raise
    finally:
        if db.in_transaction:
            db.execute("RELEASE nested")


@contextmanager
def snapshot(db: sqlite3.Connection) -> Iterator[None]:
    """Several queries that all see the file as it was at one moment."""
    with db:
        db.execute("BEGIN")
        yield


def is_busy(error: BaseException | None) -> bool:
    """Whether the only trouble is that another connection holds a lock."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY


def insert(db: sqlite3.Connection, statement: str, rows: Sequence[Any], clause: str = "") -> int:
    """Run `statement VALUES rows clause`, and return the last row's rowid.

    Speed: `executemany` would hand the interpreter's lock to the reactor, and wait to get it back,
    for every row.
    """
    width, rowid = len(rows[0]) if rows else 1, 0
    most = db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) // width
    for start in range(0, len(rows), most):
        some = rows[start : start + most]
        whole = f"{statement} {values(len(some), width)} {clause}"
        cursor = db.execute(whole, [*chain.from_iterable(some)])
        rowid = cursor.lastrowid or 0
    return rowid


@lru_cache(maxsize=256)
def values(rows: int, width: int) -> str:
    """Such as `VALUES (?,?), (?,?)`."""
    return "VALUES " + ", ".join([f"({','.join('?' * width)})"] * rows)
