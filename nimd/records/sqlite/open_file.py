"""One file that the daemon has open, and whether its path still names it."""

import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from enum import Enum, auto
from pathlib import Path
from typing import TypeVar

from nimd.core.recorder import RecordsUnavailable
from nimd.records.sqlite import backups, files
from nimd.records.sqlite.migration import Report

T = TypeVar("T")

LOCK_WAIT_MILLISECONDS = 200


class Activity(Enum):
    """What this daemon has in the write-ahead log."""

    #: Commits since the last look.
    BUSY = auto()
    #: Only older ones.
    QUIET = auto()
    #: Nothing: the file is whole by itself.
    CHECKPOINTED = auto()


class OpenFile:
    """A connection to write with, one to read with, and the files that they hold on to."""

    def __init__(self, path: str, report: Report) -> None:
        self._path = Path(path).absolute()
        self._activity = Activity.QUIET
        #: The file's time of change and SQLite's count of others' commits, at the last checkpoint.
        self._at_rest: tuple[int, int] | None = None
        with files.translate_errors(path), ExitStack() as opened:
            self._real = Path(os.path.realpath(path))
            _create_if_missing(self._real, report)
            # Closing any other kind of descriptor drops the process's locks, so it is closed last.
            self._descriptor = os.open(path, getattr(os, "O_PATH", os.O_RDONLY))
            opened.callback(os.close, self._descriptor)
            self._status = os.fstat(self._descriptor)
            self._writer = files.open_to_write(path, lambda line: report(f"{path}: {line}"))
            opened.callback(self._writer.close)
            self._writer.execute(f"PRAGMA busy_timeout = {LOCK_WAIT_MILLISECONDS}")
            if not (reader := files.open_to_read(path)):
                raise RecordsUnavailable(f"{path} went while it was being opened")
            self.reader = reader
            opened.callback(self.reader.close)
            self._side_files = {side: side.stat() for side in files.side_files(self._real)}
            self.close = opened.pop_all().close

    def write(self, job: Callable[[sqlite3.Connection], T]) -> T:
        self._activity, self._at_rest = Activity.BUSY, None
        return job(self._writer)

    def has_moved(self) -> bool:
        """Or has had another file copied over it. As a rule this costs one system call."""
        try:
            status = self._path.stat()
        except OSError:
            return True
        return not os.path.samestat(status, self._status) or self._is_overwritten(status)

    def _is_overwritten(self, status: os.stat_result) -> bool:
        if self._at_rest is None or status.st_mtime_ns == self._at_rest[0]:
            return False
        with suppress(sqlite3.Error):
            if self._commits_by_others() != self._at_rest[1]:
                self._at_rest = None
        return self._at_rest is not None

    def is_at_path(self) -> bool:
        return _names(self._path, self._status)

    def is_removed(self) -> bool:
        return os.fstat(self._descriptor).st_nlink == 0

    def has_lost_side_files(self) -> bool:
        return not all(_names(side, status) for side, status in self._side_files.items())

    def remove_side_files(self) -> None:
        """Left behind, they would be taken for those of the next file at the path."""
        with files.translate_errors(str(self._path)), files.folder_locked(self._real.parent):
            for side, status in self._side_files.items():
                if _names(side, status):
                    side.unlink()

    def checkpoint(self) -> bool:
        """Empty the write-ahead log into the file, wherever that is now. False if it cannot be."""
        try:
            return not self._writer.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
        except sqlite3.Error:
            # A file that is being overwritten cannot be read, and has nothing left in the log.
            return self._at_rest is not None

    def checkpoint_if_idle(self) -> None:
        """So that a file which is moved or copied by itself in a quiet moment is whole."""
        if self._activity is Activity.BUSY:
            self._activity = Activity.QUIET
        elif self._activity is Activity.QUIET:
            with suppress(sqlite3.Error), self._without_waiting():
                if self.checkpoint():
                    self._activity = Activity.CHECKPOINTED
                    commits = self._commits_by_others()
                    self._at_rest = os.fstat(self._descriptor).st_mtime_ns, commits

    def copy_beside(self, label: str) -> Path:
        """Save all that it holds in a new file, in the folder where it was opened."""
        copy = files.name_beside(self._real, label)
        with files.translate_errors(str(copy)):
            copy.parent.mkdir(parents=True, exist_ok=True)
            backups.save(self._writer, copy)
        return copy

    def _commits_by_others(self) -> int:
        return int(self._writer.execute("PRAGMA data_version").fetchone()[0])

    @contextmanager
    def _without_waiting(self) -> Iterator[None]:
        self._writer.execute("PRAGMA busy_timeout = 0")
        try:
            yield
        finally:
            self._writer.execute(f"PRAGMA busy_timeout = {LOCK_WAIT_MILLISECONDS}")


def _names(path: Path, status: os.stat_result) -> bool:
    try:
        return os.path.samestat(path.stat(), status)
    except OSError:
        return False


def _create_if_missing(path: Path, report: Report) -> None:
    """Side files with no file belong to one that was moved, and SQLite would wipe them."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with files.folder_locked(path.parent):
        if path.exists():
            return
        wal, index = files.side_files(path)
        if wal.exists() and wal.stat().st_size:
            kept = wal.rename(f"{files.name_beside(path, 'orphaned')}-wal")
            report(
                f"{path} is gone but its last results are not, and are kept in {kept}. If it was"
                " moved to NAME, move that to NAME-wal before NAME is next written to."
            )
        wal.unlink(missing_ok=True)
        index.unlink(missing_ok=True)
        path.touch(0o644)
