"""What `sqlite3` leaves to its user: transactions that nest, snapshots, and many rows at once."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import chain
from typing import Any, TypeVar

T = TypeVar("T")

MAX_ROWS_A_STATEMENT = 32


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
    for some in _batches(rows, _max_values(db) // width):
        whole = f"{statement} {_values(len(some), width)} {clause}"
        rowid = db.execute(whole, [*chain.from_iterable(some)]).lastrowid or 0
    return rowid


def select_each(
    db: sqlite3.Connection, query: str, keys: Sequence[Any], *parameters: Any
) -> Iterator[Any]:
    """The rows of a query in which `{}` is a table of the keys, ahead of any other parameter."""
    for some in _batches(keys, _max_values(db) - len(parameters)):
        yield from db.execute(query.format(_values(len(some), 1)), [*some, *parameters])


def _max_values(db: sqlite3.Connection) -> int:
    return db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER)


def _batches(rows: Sequence[T], most: int) -> Iterator[Sequence[T]]:
    """Each length is a statement to compile and to keep, so only powers of two are used."""
    start = 0
    while left := len(rows) - start:
        size = 1 << (min(left, most, MAX_ROWS_A_STATEMENT).bit_length() - 1)
        yield rows[start : start + size]
        start += size


@cache
def _values(rows: int, width: int) -> str:
    """Such as `VALUES (?,?), (?,?)`."""
    return "VALUES " + ", ".join([f"({','.join('?' * width)})"] * rows)
