"""Temporary folders that the next run removes, if this one is killed."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PREFIX = "nimd-"
#: This file tells such a folder from any other whose name begins alike.
MARKER = ".removed-by-nimd-grade"


@contextmanager
def folder() -> Iterator[Path]:
    """It is locked while in use. The kernel frees the lock, however this process ends."""
    with (
        tempfile.TemporaryDirectory(prefix=PREFIX, ignore_cleanup_errors=True) as name,
        _opened(Path(name)) as descriptor,
    ):
        with suppress(OSError):  # Where there are no locks, it stays unmarked.
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            Path(name, MARKER).touch()
        yield Path(name)


def remove_abandoned() -> None:
    """Remove this user's folders that no running process has locked."""
    # They are moved into one of ours, whose removal copes with files that are read-only.
    with suppress(OSError), folder() as trash:
        for path in trash.parent.glob(f"{PREFIX}*"):
            with suppress(OSError), _opened(path) as descriptor:
                if os.fstat(descriptor).st_uid == os.geteuid() and (path / MARKER).exists():
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    path.rename(trash / path.name)


@contextmanager
def _opened(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
