"""Copying a database whole, and putting a copy back."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def save(db: sqlite3.Connection, target: Path, *, replace: bool = False) -> None:
    """Copy one moment of a database, however busy it is. The copy appears whole or not at all."""
    with _draft_of(target) as draft:
        db.execute("VACUUM INTO ?", [os.fsencode(draft)])
        _publish(draft, target, replace)


@contextmanager
def _draft_of(target: Path) -> Iterator[Path]:
    """An empty file beside the target, that only its owner can read: it may hold keys' hashes."""
    descriptor, name = tempfile.mkstemp(".part", ".nimd-", target.parent)
    os.close(descriptor)
    try:
        yield Path(name)
    finally:
        for suffix in ("", "-journal"):
            Path(name + suffix).unlink(missing_ok=True)


def _publish(draft: Path, target: Path, replace: bool) -> None:
    _sync(draft)
    if not replace and os.path.lexists(target):
        raise FileExistsError(f"{target} already exists")
    draft.replace(target)
    _sync(target.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
