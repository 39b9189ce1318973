"""Helpers for `sqlite3`: nested transactions, pragmas, and statements with many rows."""

import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import chain
from typing import Any, TypeVar

T = TypeVar("T")

MAX_ROWS_PER_STATEMENT = 32


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    """All or nothing, under the write lock. A nested one is committed with the outer one."""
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
    """Whether a statement failed only because another connection holds a lock."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY


def retry_while_busy(
    db: sqlite3.Connection, statement: str, seconds: float, between: Callable[[], object]
) -> None:
    deadline = time.monotonic() + seconds
    while True:
        try:
            db.execute(statement)
            return
        except sqlite3.OperationalError as error:
            if not is_busy(error) or time.monotonic() > deadline:
                raise
            between()


def pragma(db: sqlite3.Connection, name: str) -> int:
    return int(db.execute(f"PRAGMA {name}").fetchone()[0])


@contextmanager
def temporary_pragma(db: sqlite3.Connection, name: str, value: int | str) -> Iterator[None]:
    usual = pragma(db, name)
    db.execute(f"PRAGMA {name} = {value}")
    try:
        yield
    finally:
        db.execute(f"PRAGMA {name} = {usual}")


def checkpoint(db: sqlite3.Connection) -> bool:
    """Empty the write-ahead log into the file. False if another connection is using the log."""
    return not pragma(db, "wal_checkpoint(TRUNCATE)")


def insert(db: sqlite3.Connection, statement: str, rows: Sequence[Any], clause: str = "") -> int:
    """Run `statement VALUES rows clause`, and return the last row's rowid.

    Speed: `executemany` would release the GIL to the reactor, and wait for it, at every row.
    """
    width, rowid = len(rows[0]) if rows else 1, 0
    for some in _batches(rows, _max_values(db) // width):
        whole = f"{statement} {_values(len(some), width)} {clause}"
        rowid = db.execute(whole, [*chain.from_iterable(some)]).lastrowid or 0
    return rowid


def select_each(
    db: sqlite3.Connection, query: str, keys: Sequence[Any], *parameters: Any
) -> Iterator[Any]:
    """Run a query in which `{}` stands for a table of `keys`. It must come before any `?`."""
    for some in _batches(keys, _max_values(db) - len(parameters)):
        yield from db.execute(query.format(_values(len(some), 1)), [*some, *parameters])


def _max_values(db: sqlite3.Connection) -> int:
    return db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER)


def _batches(rows: Sequence[T], most: int) -> Iterator[Sequence[T]]:
    """Sizes are powers of two, because SQLite compiles and caches a statement for each size."""
    start = 0
    while left := len(rows) - start:
        size = 1 << (min(left, most, MAX_ROWS_PER_STATEMENT).bit_length() - 1)
        yield rows[start : start + size]
        start += size


@cache
def _values(rows: int, width: int) -> str:
    """Such as `VALUES (?,?), (?,?)`."""
    return "VALUES " + ", ".join([f"({','.join('?' * width)})"] * rows)
