"""The daemon's side of the database: results are stored first and announced afterwards.

record, write -> WriteQueue -> the writer thread -> Database
read          ->               the reader thread -> Database
"""

import os
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar, cast

from twisted.internet.defer import Deferred
from twisted.internet.defer import TimeoutError as TimedOut
from twisted.internet.interfaces import IReactorTime
from twisted.internet.task import LoopingCall
from twisted.python.failure import Failure

from nimd.core.recorder import Recorder, RecordsUnavailable, Standing
from nimd.core.result import Result
from nimd.records import sql
from nimd.records.ids import BLOCK_SIZE, IdAllocator
from nimd.records.sqlite import files
from nimd.records.sqlite.database import Database, FileDatabase, MemoryDatabase
from nimd.records.tables import queries, writing
from nimd.records.write_queue import WriteQueue
from nimd.runtime.log import Log
from nimd.runtime.plurals import agree, plural
from nimd.runtime.timers import Clock, cancel, within
from nimd.runtime.worker import Worker

T = TypeVar("T")

MAX_UNWRITTEN = 100_000
MAX_JOBS_WAITING, MAX_READS_WAITING = 1000, 256
READ_SECONDS = 5
#: How long a job may wait to start, and how much longer it may take once it is running.
WRITE_SECONDS, LONG_WRITE_SECONDS = 10, 300
#: How long `close` waits for a database that makes no progress.
CLOSE_SECONDS, HURRIED_CLOSE_SECONDS = 5.0, 0.5
#: The longest that the reactor blocks for a commit, which usually takes under a millisecond.
COMMIT_BLOCK_SECONDS = 0.004
#: How often to check that the file has not been moved.
CHECK_SECONDS = 1.0

NEW_FILE_NOTICE = (
    "is a new file. If you moved an earlier one away, its keys and running tournaments went with"
    " it. To keep them, stop, put it back, and start afresh with `nimd admin season FILE`"
)


class Store(Recorder):
    """Keeps results in SQLite, without ever making the reactor wait long for it."""

    def __init__(self, path: str, clock: Clock, log: Log, writer: Worker, reader: Worker) -> None:
        self._clock = cast(IReactorTime, clock)
        self._log = log
        self._reader = reader
        self._writer = writer
        self._database: Database = MemoryDatabase() if path == files.MEMORY else FileDatabase(path)
        self._queue = WriteQueue(path, clock, log, self._commit)
        self._game_ids = IdAllocator(lambda: self._run(self._reserve_ids))
        self._reads_waiting = 0
        self._reopenings = 0
        self._file_check: LoopingCall | None = None
        self._close_seconds = CLOSE_SECONDS
        self._closing_wait: Deferred[Any] = Deferred()
        self._closed = False
        self._handed_over: set[Result] = set()
        self._dropped = 0

    @property
    def dropped(self) -> int:
        """Results that were never stored."""
        return self._dropped + self._database.skipped

    @property
    def unwritten(self) -> int:
        return len(self._queue.results)

    @property
    def file_moves(self) -> int:
        """How often the file has been moved, removed or replaced while it was open."""
        return self._database.moves

    # Opening and closing

    def open(self, progress: Callable[[], object] = lambda: None) -> None:
        """Blocks, so call it before serving. Raises `RecordsUnavailable`.

        `progress` is called about once a second for as long as a migration takes.
        """

        def report(line: str) -> None:
            # A warning, because info lines are buffered until the reactor runs.
            self._log.warn(line)
            progress()

        self._writer.start()
        self._reader.start()
        path = self._database.path
        if path != files.MEMORY and not os.path.exists(path):
            # A folder that nimd has yet to make shows that this is its first start.
            had_folder = os.path.isdir(os.path.dirname(os.path.abspath(path)))
            (self._log.warn if had_folder else self._log.info)(f"{path} {NEW_FILE_NOTICE}")
        self._database.open(report)
        with suppress(sqlite3.Error, RecordsUnavailable):
            self._game_ids.add(self._reserve_ids())
        if path == files.MEMORY:
            self._log.info("results are kept in memory only, and will be lost")
        else:
            self._log.info(f"results are stored in {path}")
            self._file_check = LoopingCall(self._check_file)
            self._file_check.clock = self._clock
            self._file_check.start(CHECK_SECONDS, now=False)

    def hurry(self) -> None:
        """Shorten the time that `close` waits for a failing database, even if it is waiting now."""
        self._close_seconds = HURRIED_CLOSE_SECONDS
        self._stop_waiting()

    def unstored(self) -> list[Result]:
        return [*self._queue.results]

    def mark_handed_over(self, results: Sequence[Result]) -> None:
        self._handed_over = set(results)
        if results:
            self.hurry()

    async def close(self) -> None:
        """Store what is queued, unless the database stops making progress, and close it."""
        self._check_file()  # A disk that was full may have room by now.
        await self._while_progressing(self._queue.add_job(lambda: self._run(lambda: None)).done)
        self._closed = True
        if self._file_check and self._file_check.running:
            self._file_check.stop()
        lost = sum(result not in self._handed_over for result in self._queue.results)
        if handed_over := self.unwritten - lost:
            self._log.warn(
                f"{_results(handed_over)} {agree(handed_over, 'is', 'are')} not stored yet, and"
                f" {agree(handed_over, 'has', 'have')} been handed over; only the next process can"
                f" store {agree(handed_over, 'it', 'them')}, so see that it starts"
            )
        if lost:
            verb = agree(lost, "is", "are")
            self._log.error(f"{_results(lost)} could not be stored and {verb} lost")
            self._dropped += lost
        self._queue.clear()
        if self.dropped:
            verb = agree(self.dropped, "was", "were")
            self._log.error(f"{_results(self.dropped)} {verb} dropped in all")
        await self._while_progressing(self._run(self._close_database))
        self._reader.stop()
        self._writer.stop()

    async def _while_progressing(self, work: Deferred[Any]) -> None:
        """Wait for `work`, but give up after a spell in which the database has done nothing."""
        work.addCallback(self._stop_waiting)
        while not work.called:
            stored, self._closing_wait = self._queue.stored, Deferred()
            woken = await within(self._clock, self._close_seconds, self._closing_wait)
            # Exiting while the results of a moved file are being saved would lose them.
            saving = self._database.rescuing or (self._closed and self._database.moved)
            if not (woken or saving or self._queue.stored > stored):
                return

    def _stop_waiting(self, _: object = None) -> None:
        if not self._closing_wait.called:
            self._closing_wait.callback(None)

    def _close_database(self) -> None:
        unused = self._game_ids.unused
        with suppress(sqlite3.Error, RecordsUnavailable):
            self._database.write(lambda db: writing.return_ids(db, unused))
        self._database.close()

    # Writing

    def next_id(self) -> int:
        while (id := self._game_ids.take()) in self.ids_in_use:
            pass
        return id

    def record(self, result: Result, then: Callable[[], None], *, more_coming: bool) -> None:
        if self.unwritten < MAX_UNWRITTEN and not self._closed:
            self._queue.add_result(result, then, more_coming)
            return
        if self._closed:
            self._log.error(f"game {result.id} ended after the database was closed, and is lost")
        elif self._dropped % 10_000 == 0:
            self._log.error(f"too many results are waiting; {self.dropped + 1} dropped so far")
        self._dropped += 1
        then()

    async def write(self, job: Callable[[sqlite3.Connection], T]) -> T:
        """Run `job` in one transaction, after the results recorded so far and before any others.

        Raises `RecordsUnavailable`, or whatever else the job raises; nothing is then changed.
        """

        def in_transaction(db: sqlite3.Connection) -> T:
            with sql.transaction(db):
                return job(db)

        return await self._enqueue(lambda: self._database.write(in_transaction))

    async def flush(self) -> None:
        """Wait until the results recorded so far are stored. Raises `RecordsUnavailable`."""
        await self._enqueue(lambda: None)

    async def _enqueue(self, work: Callable[[], T]) -> T:
        if self._closed:
            raise RecordsUnavailable("the database is closed")
        if len(self._queue.jobs) >= MAX_JOBS_WAITING:
            raise RecordsUnavailable("too many writes are waiting")
        job = self._queue.add_job(lambda: self._run(work))

        def give_up_unless_running() -> None:
            if self._queue.remove_job(job):
                why = "the database is locked or failing; nothing was changed"
                job.done.errback(RecordsUnavailable(why))

        timer = self._clock.callLater(WRITE_SECONDS, give_up_unless_running)
        try:
            seconds = WRITE_SECONDS + LONG_WRITE_SECONDS
            return await self._wait(job.done, seconds, "too slow; the change may yet be made")
        finally:
            cancel(timer)

    async def _wait(self, outcome: Deferred[T], seconds: float, if_late: str) -> T:
        """Turn a timeout or a database error into `RecordsUnavailable`."""
        try:
            with files.translate_errors(self._database.path):
                return await outcome.addTimeout(seconds, self._clock)
        except TimedOut:
            raise RecordsUnavailable(f"the database is {if_late}") from None

    def _commit(self, batch: list[Result]) -> Deferred[None]:
        return self._run(lambda: self._database.store(batch), COMMIT_BLOCK_SECONDS)

    def _reserve_ids(self) -> range:
        return self._database.write(lambda db: writing.reserve_ids(db, BLOCK_SIZE))

    def _check_file(self) -> Deferred[None]:
        # An error that reached the LoopingCall would stop it.
        return self._run(self._database.check_file).addErrback(
            lambda failure: self._log.error(f"cannot check the results file: {failure.value}")
        )

    def _run(self, work: Callable[[], T], block_for: float = 0) -> Deferred[T]:
        """Run `work` on the writer thread now, ahead of the queue."""
        return self._writer.run(work, block_for).addBoth(self._after_run)

    def _after_run(self, outcome: T) -> T:
        while self._database.errors:
            self._log.error(self._database.errors.popleft())
        if self._reopenings != self._database.reopenings and not self._closed:
            self._reopenings = self._database.reopenings
            self._game_ids.renew()
        return outcome

    # Reading

    async def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """Run a query on the reader thread. Raises `RecordsUnavailable`."""
        if self._reads_waiting >= MAX_READS_WAITING:
            raise RecordsUnavailable("too many queries are waiting")
        self._reads_waiting += 1
        # The timeout cancels only `outcome`: a late query counts as waiting until it has run.
        outcome: Deferred[T] = Deferred()
        self._reader.run(lambda: self._database.read(query)).addBoth(self._read_finished, outcome)
        return await self._wait(outcome, READ_SECONDS, "too slow")

    def _read_finished(self, result: T | Failure, outcome: Deferred[T]) -> None:
        self._reads_waiting -= 1
        outcome.callback(result)

    def read_now(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """Blocks, so call it before serving. Raises `RecordsUnavailable`."""
        with files.translate_errors(self._database.path):
            return self._database.read(query)

    async def leaders(self, game: str, limit: int) -> list[Standing]:
        return await self.read(lambda db: queries.leaderboard(db, game, limit))


def _results(count: int) -> str:
    return plural(count, "result", "d")
