"""One file that the daemon has open, and whether it is still at its path."""

import errno
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from nimd.core.recorder import RecordsUnavailable
from nimd.records import sql
from nimd.records.sqlite import backups, files
from nimd.records.sqlite.files import is_same_file
from nimd.records.sqlite.migration import Report
from nimd.runtime.plurals import plural

T = TypeVar("T")

LOCK_WAIT_MILLISECONDS = 200
#: Room for a new, empty database and its side files.
NEW_FILE_BYTES = 256 * 1024


class OpenFile:
    """A writing and a reading connection to one file, and the identity (inode) of that file."""

    def __init__(self, path: str, report: Report) -> None:
        self._path = Path(path).absolute()
        self._recently_written = False
        #: The file's mtime and `data_version` at the idle checkpoint. None after any later commit.
        self._checkpointed: tuple[int, int] | None = None
        with files.translate_errors(path), ExitStack() as opened:
            self._real_path = Path(os.path.realpath(path))
            _create_if_missing(self._real_path, report)
            # Closed last: without O_PATH, closing it would drop SQLite's POSIX locks on the file.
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
            self._side_files = {side: side.stat() for side in files.side_files(self._real_path)}
            self._wal = files.side_files(self._real_path)[0]
            self.close = opened.pop_all().close

    def write(self, job: Callable[[sqlite3.Connection], T]) -> T:
        self._recently_written = True
        self._checkpointed = None
        return job(self._writer)

    # What has happened to the file

    def has_moved(self) -> bool:
        """Whether it was moved, removed or overwritten. This usually costs one system call."""
        try:
            status = self._path.stat()
        except OSError:
            return True
        return not os.path.samestat(status, self._status) or self._is_overwritten(status)

    def _is_overwritten(self, status: os.stat_result) -> bool:
        """Whether the file has changed though nobody has committed, as when `cp` writes to it."""
        if self._checkpointed is None or status.st_mtime_ns == self._checkpointed[0]:
            return False
        with suppress(sqlite3.Error):
            if sql.pragma(self._writer, "data_version") != self._checkpointed[1]:
                self._checkpointed = None
        return self._checkpointed is not None

    def is_at_path(self) -> bool:
        return is_same_file(self._path, self._status)

    def is_removed(self) -> bool:
        """Moving a file to another filesystem also removes it."""
        return os.fstat(self._descriptor).st_nlink == 0

    def is_removed_without_room(self) -> bool:
        """Whether it was removed, and its folder cannot take both a copy of it and a new file."""
        return self.is_removed() and not self._fits_in(self._real_path.parent)

    def _fits_in(self, folder: Path) -> bool:
        size = os.fstat(self._descriptor).st_size
        with suppress(sqlite3.Error):  # This counts the pages in the write-ahead log too.
            size = sql.pragma(self._writer, "page_count") * sql.pragma(self._writer, "page_size")
        return _has_room(folder, size + NEW_FILE_BYTES)

    def has_lost_side_files(self) -> bool:
        return not all(is_same_file(side, status) for side, status in self._side_files.items())

    # Keeping what it holds

    def remove_side_files(self) -> None:
        """Otherwise SQLite would use them for the next file at the path."""
        with files.translate_errors(str(self._path)), files.folder_locked(self._real_path.parent):
            for side, status in self._side_files.items():
                if is_same_file(side, status):
                    side.unlink()

    def checkpoint(self) -> bool:
        """Empty the write-ahead log into the file, wherever that is now. False if it cannot be."""
        try:
            return sql.checkpoint(self._writer)
        except sqlite3.Error:
            # A file that is being overwritten cannot be read, and has nothing left in the log.
            return self._checkpointed is not None

    def checkpoint_if_idle(self) -> None:
        """Checkpoint if nothing was written since the last call, so that a plain copy is whole."""
        if self._recently_written:
            self._recently_written = False
        elif self._checkpointed is None:
            with suppress(sqlite3.Error), sql.temporary_pragma(self._writer, "busy_timeout", 0):
                if self.checkpoint():
                    version = sql.pragma(self._writer, "data_version")
                    self._checkpointed = os.fstat(self._descriptor).st_mtime_ns, version

    def make_whole(self) -> str | None:
        """Leave every result with a file that was moved. Returns a log line, or None on failure."""
        if self.is_removed():
            return None
        if self.checkpoint():
            return "earlier results are whole in the file that was moved"
        # A lock or a full disk prevents a checkpoint, but not a rename.
        if (moved := self._location()) and self._move_log(self._real_path, moved):
            return f"earlier results are in {moved} and {moved.name}-wal; keep those together"
        return None

    def move_back(self) -> bool:
        """Return a file that was moved to its path, if that is free."""
        if (moved := self._location()) and not self._real_path.exists():
            with suppress(OSError):
                if self._move_log(moved, self._real_path) or self.checkpoint():
                    moved.rename(self._real_path)
                    return True
        return False

    def _location(self) -> Path | None:
        """Where the file is now. Only Linux can tell."""
        path = Path(os.path.realpath(f"/proc/self/fd/{self._descriptor}"))
        return path if is_same_file(path, self._status) else None

    def _move_log(self, source: Path, target: Path) -> bool:
        """Move its write-ahead log from beside `source`. Returns whether it is beside `target`."""
        old, new = files.side_files(source)[0], files.side_files(target)[0]
        if self._is_its_log(old):
            with suppress(OSError):
                old.rename(new)
        return self._is_its_log(new)

    def _is_its_log(self, path: Path) -> bool:
        return is_same_file(path, self._side_files[self._wal])

    def save_copy(self, folder: Path | None = None) -> Path:
        """Save all that it holds in a new file, by default in the folder where it was opened."""
        path = (folder or self._real_path.parent) / self._real_path.name
        copy = files.name_beside(path, f"rescued-{os.getpid()}")
        with files.translate_errors(str(copy)):
            copy.parent.mkdir(parents=True, exist_ok=True)
            backups.save(self._writer, copy)
        return copy

    @contextmanager
    def putting_back(self) -> Iterator[None]:
        """Return a removed file to its path. The caller closes it inside the `with`.

        Its space is freed only when it is closed, so a copy waits in the temporary folder.
        """
        path = self._real_path
        with files.translate_errors(str(path)):
            folder = Path(tempfile.gettempdir())
        if os.path.lexists(path) or not self._fits_in(folder):
            raise RecordsUnavailable(f"make room in {path.parent} to save the removed file")
        copy = self.save_copy(folder)
        self.remove_side_files()
        yield
        try:
            backups.back_up(copy, path)
        except RecordsUnavailable as error:
            raise RecordsUnavailable(
                f"cannot put {path} back: {error}; earlier results, keys and tournaments"
                f" are in {copy}, so move that somewhere safe"
            ) from error
        with suppress(OSError):
            path.chmod(self._status.st_mode & 0o666)
        copy.unlink()

    def describe_loss(self) -> str:
        """A line for the log, before closing a file that can be neither made whole nor copied."""
        count = ""
        with suppress(sqlite3.Error):
            (games,) = self._writer.execute("SELECT count(*) FROM games").fetchone()
            count = f" (up to {plural(games, 'result', 'd')})"
        loss = f"the results that the moved file lacks{count} are lost"
        remedy = f" unless, if it was moved to NAME, you move {self._wal} to NAME-wal"
        return loss + remedy if self._is_its_log(self._wal) else loss


def _has_room(folder: Path, size: int) -> bool:
    """Found by taking the room for a moment, because free space says nothing of quotas."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not hasattr(os, "posix_fallocate"):
            return shutil.disk_usage(folder).free >= size
        with tempfile.TemporaryFile(dir=folder) as file:
            os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        return error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return True


def has_room_for_new_file(path: str) -> bool:
    return _has_room(Path(os.path.realpath(path)).parent, NEW_FILE_BYTES)


def is_lack_of_space(error: BaseException | None, path: str) -> bool:
    """SQLite has several errors for a full disk or a quota, most of which have other causes too."""
    might_be = isinstance(error, sqlite3.OperationalError | OSError)
    is_full = getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_FULL
    return is_full or (might_be and not has_room_for_new_file(path))


def _create_if_missing(path: Path, report: Report) -> None:
    """A write-ahead log without its file is saved first, because SQLite would wipe it."""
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
