"""The database as the daemon's two threads use it. Everything here blocks."""

import os
import sqlite3
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from typing import TypeVar

from nimd.core.recorder import RecordsUnavailable
from nimd.core.result import Result
from nimd.records.sqlite import files
from nimd.records.sqlite.migration import Report
from nimd.records.sqlite.open_file import OpenFile
from nimd.records.tables import claims, tournaments, writing

T = TypeVar("T")

#: A database in memory is emptied when it has taken this many games.
MAX_IN_MEMORY = 20_000
#: These mean that the result itself is bad. Retrying it would hold up every later one.
_BAD_RESULT_ERRORS = (sqlite3.IntegrityError, ArithmeticError, LookupError, TypeError, ValueError)


class Database(ABC):
    """The reader thread calls `read`. After `open`, the writer thread calls everything else."""

    #: How often the file has been moved, removed or replaced, and how often it was opened again.
    moves = reopenings = 0
    #: How many bad results were left out.
    skipped = 0
    #: Whether a removed file is being copied, which a shutdown should wait for.
    rescuing = False

    def __init__(self, path: str) -> None:
        self.path = path
        #: Errors for the reactor to log, since other threads must not.
        self.errors: deque[str] = deque()
        self._read_lock = threading.Lock()

    @abstractmethod
    def open(self, report: Report) -> None: ...

    @abstractmethod
    def read(self, query: Callable[[sqlite3.Connection], T]) -> T: ...

    @abstractmethod
    def write(self, job: Callable[[sqlite3.Connection], T]) -> T: ...

    @abstractmethod
    def close(self) -> None: ...

    def check_file(self) -> None:  # noqa: B027 (a database in memory has no file)
        """Called every second, to notice that the file was moved."""

    def store(self, results: Sequence[Result]) -> None:
        self._store_or_skip(results)

    def _store_or_skip(self, results: Sequence[Result]) -> None:
        """If the batch holds a bad result, store the others one by one."""
        try:
            for wanted, used in self.write(lambda db: writing.write(db, results)):
                self.errors.append(f"game {wanted} is stored as game {used}, for its id was taken")
        except _BAD_RESULT_ERRORS as error:
            if len(results) == 1:
                self.skipped += 1
                self.errors.append(f"a bug: {results[0]!a} cannot be stored: {error!a}")
            else:
                for result in results:
                    self._store_or_skip([result])


class MemoryDatabase(Database):
    """One connection, which the threads take in turn."""

    def __init__(self) -> None:
        super().__init__(files.MEMORY)
        self._games = 0

    def open(self, report: Report) -> None:
        self._db = files.open_to_write(self.path)

    def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        with self._read_lock:
            return query(self._db)

    def write(self, job: Callable[[sqlite3.Connection], T]) -> T:
        return self.read(job)

    def store(self, results: Sequence[Result]) -> None:
        if self._games >= MAX_IN_MEMORY:
            self._games = 0
            self.write(writing.clear)
        super().store(results)
        self._games += len(results)

    def close(self) -> None:
        self.write(sqlite3.Connection.close)


class FileDatabase(Database):
    """A database on disk, which follows its path if the file is moved, removed or replaced.

    SQLite does not notice that: commits go on succeeding, into a write-ahead log that nobody will
    read. So this checks before each write and once a second. It then checkpoints the old file, and
    opens the path again as a restarted daemon would.
    """

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self._file: OpenFile | None = None
        #: The open file has left the path, and the next one is not open yet.
        self._moved = False
        self._reopen_error_logged = False

    def open(self, report: Report) -> None:
        self._file = OpenFile(self.path, report)

    def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        with self._read_lock:
            return query(self._current_file().reader)

    def write(self, job: Callable[[sqlite3.Connection], T]) -> T:
        if self._moved or self._current_file().has_moved():
            self._reopen()
        file = self._current_file()
        outcome = file.write(job)
        if self._moved:
            file.checkpoint()
        return outcome

    def check_file(self) -> None:
        if self._file is None or self._file.has_moved() or self._file.has_lost_side_files():
            self._reopen()
        else:
            self._moved = False
            self._file.checkpoint_if_idle()

    def close(self) -> None:
        self.check_file()
        with self._read_lock:
            file, self._file = self._file, None
        if file and self._moved:
            self._close_moved(file)
        elif file:
            file.close()

    def _current_file(self) -> OpenFile:
        if self._file is None:
            raise RecordsUnavailable(f"{self.path} is not open")
        return self._file

    def _reopen(self) -> None:
        if not self._moved:
            self._moved, self._reopen_error_logged = True, False
            self.moves += 1
            self.errors.append(f"{self.path} has been moved, removed or replaced while in use")
        try:
            with self._read_lock:
                self._release_path()
            self._switch(OpenFile(self.path, self.errors.append))
        except RecordsUnavailable as error:
            if not self._reopen_error_logged:
                self._reopen_error_logged = True
                meanwhile = "go on into the old file" if self._file else "wait in memory"
                self.errors.append(f"{error}; results {meanwhile}")

    def _release_path(self) -> None:
        if file := self._file:
            if not file.checkpoint():
                raise RecordsUnavailable("the old file's write-ahead log is in use")
            file.remove_side_files()
            # SQLite would give a second connection to the same file the first one's side files.
            if file.is_at_path():
                self._file = None
                file.close()

    def _switch(self, new: OpenFile) -> None:
        with self._read_lock:
            if old := self._file:
                self._copy_live_state(old, new)
            self._file = new
        self._moved = False
        self.reopenings += 1
        if old:
            self._close_moved(old)
        else:
            self.errors.append("earlier results are only those that the file at the path holds")
        self.errors.append(f"from now on results are stored in the file that is now {self.path}")

    def _copy_live_state(self, old: OpenFile, new: OpenFile) -> None:
        """Copy what must outlive a file: the id counter, claimed names and running tournaments."""

        def copy(db: sqlite3.Connection) -> None:
            next_id = old.reader.execute("SELECT next FROM ids").fetchone()
            db.execute("UPDATE ids SET next = max(next, ?)", next_id)
            claims.copy(old.reader, db)
            tournaments.copy(old.reader, db)

        try:
            new.write(copy)
        except sqlite3.OperationalError as error:
            # A lock or a full disk may pass, so the old file stays in use until the next attempt.
            new.close()
            raise RecordsUnavailable(f"cannot use {self.path}: {error}") from error
        except sqlite3.Error as error:
            self.errors.append(f"keys and running tournaments could not be carried over: {error}")

    def _close_moved(self, file: OpenFile) -> None:
        """Close a file that has left the path. If it was removed, save a copy of it first."""
        self.rescuing = True
        try:
            if file.checkpoint() and not file.is_removed():
                self.errors.append("earlier results are whole in the file that was moved")
            else:
                copy = file.copy_beside(f"rescued-{os.getpid()}")
                self.errors.append(f"earlier results have been saved in {copy}")
        except RecordsUnavailable as error:
            self.errors.append(f"earlier results could not be saved: {error}")
        finally:
            self.rescuing = False
            file.close()
