"""The database as the daemon's two threads use it. Everything here blocks."""

import os
import sqlite3
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import TypeVar

from nimd.core.recorder import RecordsUnavailable
from nimd.core.result import Result
from nimd.records.sqlite import files
from nimd.records.sqlite.migration import Report
from nimd.records.sqlite.open_file import OpenFile, has_room_for_new_file, is_lack_of_space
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
    #: Whether the open file has left the path, and the next one is not open yet.
    moved = False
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
        """If the batch holds a bad result, store the others one by one."""
        try:
            for wanted, used in self.write(lambda db: writing.write(db, results)):
                self.errors.append(f"game {wanted} is stored as game {used}, for its id was taken")
        except _BAD_RESULT_ERRORS as error:
            if len(results) == 1:
                self.skipped += 1
                self.errors.append(f"a bug: game {results[0].id} cannot be stored: {error}")
            else:
                for result in results:
                    Database.store(self, [result])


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
    read. So this checks before each write and once a second. What follows depends on the old file:

    - moved: it is made whole, and keys and running tournaments are copied to a file at the path
    - removed or replaced: the same, with a copy of it saved; with no room for that, it is put back
    - overwritten, or its side files removed: it is opened again

    The old file stays open until all of that has succeeded.

    On a full disk it may have no file open. Reads still work, and it tries again once a second.
    """

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self._file: OpenFile | None = None
        #: Why the path could not be opened at the last attempt.
        self._failure = ""

    def open(self, report: Report) -> None:
        try:
            self._file = OpenFile(self.path, report)
        except RecordsUnavailable as error:
            if not is_lack_of_space(error.__cause__, self.path):
                raise
            self._failure = str(error)
            report(f"{error}; the disk may be full, and results wait in memory until there is room")

    def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        with self._read_lock:
            if self._file:
                return query(self._file.reader)
            with closing(files.open_to_read(self.path) or files.open_to_write(files.MEMORY)) as db:
                return query(db)

    def write(self, job: Callable[[sqlite3.Connection], T]) -> T:
        if self._file and (self.moved or self._file.has_moved()):
            self._reopen()
        file = self._file
        if not file or (self.moved and file.is_removed_without_room()):
            raise RecordsUnavailable(self._failure)
        outcome = file.write(job)
        if self.moved:
            file.checkpoint()  # Its write-ahead log may no longer have a name.
        return outcome

    def check_file(self) -> None:
        if self._file is None or self._file.has_moved() or self._file.has_lost_side_files():
            self._reopen()
        else:
            self.moved, self._failure = False, ""
            self._file.checkpoint_if_idle()

    def close(self) -> None:
        if self._file:
            self.check_file()
        if self._file and self.moved:
            self.errors.append(self._leave_moved_file(self._file))
        with self._read_lock:
            self._close_file()

    def _leave_moved_file(self, file: OpenFile) -> str:
        """At a stop with no new file to take its place. Returns a line for the log."""
        if file.move_back():
            return f"the file has been moved back to {self.path}, to keep its keys and tournaments"
        try:
            return file.make_whole() or f"earlier results have been saved in {file.save_copy()}"
        except RecordsUnavailable as error:
            return f"{error}; {file.describe_loss()}"

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def _reopen(self) -> None:
        """Try to open the file at the path. Only the first of a run of failures is logged."""
        if self._file and not self.moved:
            self.moved = True
            self.moves += 1
            self.errors.append(f"{self.path} has been moved, removed or replaced while in use")
        try:
            if self._file:
                with self._read_lock:
                    self._release_path(self._file)
            if self._file:
                self._switch(self._file)
            else:
                with self._read_lock:
                    self._file = OpenFile(self.path, self.errors.append)
        except RecordsUnavailable as error:
            if not self._failure:
                writable = self._file and not self._file.is_removed_without_room()
                meanwhile = "go on into the old file" if writable else "wait in memory"
                self.errors.append(f"{error}; results {meanwhile}")
            self._failure = str(error)
        else:
            self.moved, self._failure = False, ""
            self.reopenings += 1
            self.errors.append(f"from now on results are stored in the file that is at {self.path}")

    @contextmanager
    def _rescue(self) -> Iterator[None]:
        self.rescuing = True
        try:
            yield
        finally:
            self.rescuing = False

    def _release_path(self, file: OpenFile) -> None:
        """Make it safe to open the path. This closes the old file only if that ends up there."""
        if file.is_removed_without_room():
            with self._rescue(), file.putting_back():
                self._close_file()
            self.errors.append(
                f"there is no room for a second copy, so {self.path} has been put back whole;"
                " a moved copy may lack the last results, so use `nimd admin season FILE`"
            )
        elif file.is_at_path() and file.checkpoint():
            # SQLite would give a second connection to the same file the first one's side files.
            file.remove_side_files()
            self._close_file()
            self.errors.append("earlier results are only those that the file at the path holds")
        elif not (os.path.exists(self.path) or has_room_for_new_file(self.path)):
            raise RecordsUnavailable(f"there is no room for a new {self.path}")
        elif not file.is_at_path() and (file.make_whole() or file.is_removed()):
            file.remove_side_files()
        else:
            raise RecordsUnavailable("the old file's write-ahead log cannot be emptied")

    def _switch(self, old: OpenFile) -> None:
        """Change to the file at the path. If any step fails, the old file stays open."""
        with ExitStack() as undo:
            new = OpenFile(self.path, self.errors.append)
            undo.callback(new.close)
            try:
                if not (outcome := old.make_whole()):
                    with self._rescue():
                        copy = old.save_copy()
                    undo.callback(copy.unlink, missing_ok=True)
                    outcome = f"earlier results have been saved in {copy}"
            except RecordsUnavailable as error:
                # A lock or a full disk may pass. Damage, which is a plain DatabaseError, will not.
                if type(error.__cause__) is not sqlite3.DatabaseError:
                    raise
                outcome = f"earlier results are lost, unless the file was moved: {error}"
            with self._read_lock:
                self._copy_live_state(old, new)
                self._file = new
            undo.pop_all()
        old.close()
        self.errors.append(outcome)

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
            raise RecordsUnavailable(f"cannot use {self.path}: {error}") from error
        except sqlite3.Error as error:
            self.errors.append(f"keys and running tournaments could not be carried over: {error}")
