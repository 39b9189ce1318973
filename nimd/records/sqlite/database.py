"""The database as the daemon's two threads use it. Everything here blocks."""

import os
import sqlite3
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import TypeVar

from nimd.core.recorder import RecordsUnavailable
from nimd.core.result import Result
from nimd.records.sqlite import files
from nimd.records.sqlite.migration import Report
from nimd.records.sqlite.open_file import OpenFile
from nimd.records.tables import claims, ledger, tournaments

T = TypeVar("T")

#: A database in memory is emptied when it has taken this many games.
MAX_IN_MEMORY = 20_000
#: Trying again would not help, and would keep every later result from being stored.
_FAULTS_OF_A_RESULT = (sqlite3.IntegrityError, ArithmeticError, LookupError, TypeError, ValueError)


class Database(ABC):
    """`read` is for the reader's thread. Once it is open, the rest is for the writer's."""

    #: How often the file has been moved, removed or replaced, and how often opened.
    moves = openings = 0
    #: How many results were given up for a fault of their own.
    refused = 0
    #: Whether a removed file is being copied, which is worth waiting for.
    rescuing = False

    def __init__(self, path: str) -> None:
        self.path = path
        #: Lines for the log, which the reactor takes.
        self.notices: deque[str] = deque()
        self._reading = threading.Lock()

    @abstractmethod
    def open(self, report: Report) -> None: ...

    @abstractmethod
    def read(self, query: Callable[[sqlite3.Connection], T]) -> T: ...

    @abstractmethod
    def write(self, job: Callable[[sqlite3.Connection], T]) -> T: ...

    @abstractmethod
    def inspect(self) -> None:
        """Called every second or so."""

    @abstractmethod
    def close(self) -> None: ...

    def store(self, results: Sequence[Result]) -> None:
        self._store_or_skip(results)

    def _store_or_skip(self, results: Sequence[Result]) -> None:
        try:
            for wanted, used in self.write(lambda db: ledger.write(db, results)):
                self.notices.append(f"game {wanted} is stored as game {used}, for its id was taken")
        except _FAULTS_OF_A_RESULT as error:
            if len(results) == 1:
                self.refused += 1
                self.notices.append(f"a bug: {results[0]!a} cannot be stored: {error!a}")
            else:
                for result in results:
                    self._store_or_skip([result])


class DatabaseInMemory(Database):
    """One connection, which the threads take in turn."""

    def __init__(self) -> None:
        super().__init__(files.MEMORY)
        self._games = 0

    def open(self, report: Report) -> None:
        self._db = files.open_to_write(self.path)

    def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        with self._reading:
            return query(self._db)

    def write(self, job: Callable[[sqlite3.Connection], T]) -> T:
        return self.read(job)

    def store(self, results: Sequence[Result]) -> None:
        if self._games >= MAX_IN_MEMORY:
            self._games = 0
            self.write(ledger.clear)
        super().store(results)
        self._games += len(results)

    def inspect(self) -> None:
        """Nothing outside the process can get at it."""

    def close(self) -> None:
        self.write(sqlite3.Connection.close)


class Place(Enum):
    """Where the open file is."""

    AT_PATH = auto()
    #: It has gone from the path, and the next file is not open yet.
    MOVED = auto()
    #: And the log has been told why not.
    STRANDED = auto()


class DatabaseInFile(Database):
    """Whatever file the path names.

    SQLite does not notice when its file is moved or removed: commits go on succeeding, into a
    write-ahead log that nobody will read. So this looks before each write and once a second. It
    makes the old file whole, and goes on with the path as a restarted daemon would.
    """

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self._file: OpenFile | None = None
        self._place = Place.AT_PATH

    def open(self, report: Report) -> None:
        self._file = OpenFile(self.path, report)

    def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        with self._reading:
            return query(self._open_file().reader)

    def write(self, job: Callable[[sqlite3.Connection], T]) -> T:
        if self._place is not Place.AT_PATH or self._open_file().has_moved():
            self._follow_path()
        file = self._open_file()
        outcome = file.write(job)
        if self._place is not Place.AT_PATH:
            file.checkpoint()
        return outcome

    def inspect(self) -> None:
        if self._file is None or self._file.has_moved() or self._file.has_lost_side_files():
            self._follow_path()
        else:
            self._place = Place.AT_PATH
            self._file.checkpoint_if_idle()

    def close(self) -> None:
        self.inspect()
        with self._reading:
            file, self._file = self._file, None
        if file and self._place is not Place.AT_PATH:
            self._retire(file)
        elif file:
            file.close()

    def _open_file(self) -> OpenFile:
        if self._file is None:
            raise RecordsUnavailable(f"{self.path} is not open")
        return self._file

    def _follow_path(self) -> None:
        if self._place is Place.AT_PATH:
            self._place = Place.MOVED
            self.moves += 1
            self.notices.append(f"{self.path} has been moved, removed or replaced while in use")
        try:
            with self._reading:
                self._let_go_of_path()
            self._switch(OpenFile(self.path, self.notices.append))
        except RecordsUnavailable as error:
            if self._place is Place.MOVED:
                self._place = Place.STRANDED
                meanwhile = "go on into the old file" if self._file else "wait in memory"
                self.notices.append(f"{error}; results {meanwhile}")

    def _let_go_of_path(self) -> None:
        if file := self._file:
            if not file.checkpoint():
                raise RecordsUnavailable("the old file's write-ahead log is in use")
            file.remove_side_files()
            # SQLite would give a second connection to the same file the first one's side files.
            if file.is_at_path():
                self._file = None
                file.close()

    def _switch(self, new: OpenFile) -> None:
        with self._reading:
            if old := self._file:
                self._carry_over(old, new)
            self._file = new
        self._place = Place.AT_PATH
        self.openings += 1
        if old:
            self._retire(old)
        else:
            self.notices.append("earlier results are only those that the file at the path holds")
        self.notices.append(f"from now on results are stored in the file that is now {self.path}")

    def _carry_over(self, old: OpenFile, new: OpenFile) -> None:
        """A lock or a full disk may pass, so then the old file stays in use until the next try."""
        try:
            new.write(lambda db: _copy_what_goes_on(old.reader, db))
        except sqlite3.OperationalError as error:
            new.close()
            raise RecordsUnavailable(f"cannot use {self.path}: {error}") from error
        except sqlite3.Error as error:
            self.notices.append(f"keys and running tournaments could not be carried over: {error}")

    def _retire(self, file: OpenFile) -> None:
        """Close a file that has gone from the path, and lose nothing that it holds."""
        self.rescuing = True
        try:
            if file.checkpoint() and not file.is_removed():
                self.notices.append("earlier results are whole in the file that was moved")
            else:
                copy = file.copy_beside(f"rescued-{os.getpid()}")
                self.notices.append(f"earlier results have been saved in {copy}")
        except RecordsUnavailable as error:
            self.notices.append(f"earlier results could not be saved: {error}")
        finally:
            self.rescuing = False
            file.close()


def _copy_what_goes_on(old: sqlite3.Connection, new: sqlite3.Connection) -> None:
    """Ids go on counting, keys that were handed out go on working, and tournaments go on."""
    new.execute(
        "UPDATE ids SET next = max(next, ?)", old.execute("SELECT next FROM ids").fetchone()
    )
    claims.copy(old, new)
    tournaments.copy(old, new)
