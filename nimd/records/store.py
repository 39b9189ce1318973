"""The daemon's side of the database: results are stored first and announced afterwards.

record -> Backlog -> the writer's thread -> Database -> Announcer
read   -> Reader  -> the reader's thread -> Database
"""

import sqlite3
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall

from nimd.core.recorder import Recorder, RecordsUnavailable, Standing
from nimd.core.result import Result
from nimd.records import sql
from nimd.records.announcer import Announcer
from nimd.records.backlog import Backlog
from nimd.records.ids import BLOCK, Ids
from nimd.records.reading import Answer, Reader
from nimd.records.sqlite import files
from nimd.records.sqlite.database import Database, DatabaseInFile, DatabaseInMemory
from nimd.records.tables import ledger, queries
from nimd.runtime.log import Log
from nimd.runtime.timers import Clock, cancel, within
from nimd.runtime.worker import Worker

T = TypeVar("T")

MAX_UNWRITTEN = 100_000
MAX_JOBS_WAITING = 1000
READ_SECONDS = 5
#: How long a job may wait for its turn, and how much longer one that has begun is waited for.
WRITE_SECONDS, LONG_WRITE_SECONDS = 10, 300
#: How long closing waits for a database that gets nowhere.
CLOSE_SECONDS, HURRIED_CLOSE_SECONDS = 5.0, 0.5
#: The most that the reactor waits for a commit, which as a rule takes under a millisecond.
STAND_ASIDE_SECONDS = 0.004
#: How often the file is looked at, to see that it is still where it was.
INSPECT_SECONDS = 1.0


class Store(Recorder):
    """Keeps results in SQLite, without ever making the reactor wait long for it."""

    def __init__(self, path: str, clock: Clock, log: Log, writer: Worker, reader: Worker) -> None:
        self._clock = clock
        self._log = log
        self._workers = reader, writer
        self._writer = writer
        self._database: Database = (
            DatabaseInMemory() if path == files.MEMORY else DatabaseInFile(path)
        )
        self._reader = Reader(self._database, clock, reader, READ_SECONDS)
        self._backlog = Backlog(clock, self._commit, Announcer(path, clock, log))
        self._id_source = Ids(lambda: self._run(lambda: self._database.write(_reserve_ids)))
        self._openings = 0
        self._inspection: IDelayedCall | None = None
        self._close_seconds = CLOSE_SECONDS
        self._closing_wait: Deferred[Any] = Deferred()
        self._closed = False
        self._handed_over: set[Result] = set()
        self._dropped = 0

    @property
    def dropped(self) -> int:
        """Results that were never stored."""
        return self._dropped + self._database.refused

    @property
    def unwritten(self) -> int:
        return len(self._backlog.results)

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
            # A warning, because lines of information wait for the reactor to run.
            self._log.warn(line)
            progress()

        self._database.open(report)
        with suppress(sqlite3.Error):
            self._id_source.add(self._database.write(_reserve_ids))
        if self._database.path == files.MEMORY:
            self._log.info("results are kept in memory only, and will be lost")
        else:
            self._log.info(f"results are stored in {self._database.path}")
            self._inspect_later()

    def hurry(self) -> None:
        """Have `close`, even if it has begun, wait only briefly for a failing database."""
        self._close_seconds = HURRIED_CLOSE_SECONDS
        self._stop_waiting()

    def hand_over(self) -> list[Result]:
        # Not a tournament's: the next process takes the scores from the file, and plays it again.
        results = [result for result in self._backlog.results if result.tournament is None]
        self._handed_over = set(results)
        if results and len(results) == self.unwritten:
            self.hurry()
        return results

    async def close(self) -> None:
        """Write what is waiting, for as long as that gets anywhere."""
        await self._while_progressing(self._backlog.add_job(lambda: self._run(_nothing)).done)
        self._closed = True
        cancel(self._inspection)
        if lost := sum(result not in self._handed_over for result in self._backlog.results):
            self._log.error(f"{lost} results could not be stored and are lost")
            self._dropped += lost
        self._backlog.abandon()
        if self.dropped:
            self._log.error(f"{self.dropped} results were dropped in all")
        await self._while_progressing(self._run(self._close_database))
        for worker in self._workers:
            worker.stop()

    async def _while_progressing(self, work: Deferred[Any]) -> None:
        work.addCallback(self._stop_waiting)
        while not work.called:
            stored, self._closing_wait = self._backlog.stored, Deferred()
            woken = await within(self._clock, self._close_seconds, self._closing_wait)
            if not (woken or self._backlog.stored > stored or self._database.rescuing):
                return

    def _stop_waiting(self, _: object = None) -> None:
        if not self._closing_wait.called:
            self._closing_wait.callback(None)

    def _close_database(self) -> None:
        unused = self._id_source.unused
        with suppress(sqlite3.Error, RecordsUnavailable):
            self._database.write(lambda db: ledger.return_ids(db, unused))
        self._database.close()

    # Writing

    def next_id(self) -> int:
        while (id := self._id_source.take()) in self.ids_in_use:
            pass
        return id

    def record(self, result: Result, then: Callable[[], None], *, more_coming: bool) -> None:
        if self.unwritten < MAX_UNWRITTEN:
            self._backlog.add_result(result, then, more_coming)
            return
        if self._dropped % 10_000 == 0:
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

        return await self._in_turn(lambda: self._database.write(in_transaction))

    async def flush(self) -> None:
        """Wait until the results recorded so far are stored. Raises `RecordsUnavailable`."""
        await self._in_turn(_nothing)

    async def _in_turn(self, work: Callable[[], T]) -> T:
        if self._closed:
            raise RecordsUnavailable("the database is closed")
        if len(self._backlog.jobs) >= MAX_JOBS_WAITING:
            raise RecordsUnavailable("too many writes are waiting")
        job = self._backlog.add_job(lambda: self._run(work))
        answer: Answer[T] = Answer(self._database.path, job.done)
        if not await within(self._clock, WRITE_SECONDS, answer.arrived):
            if self._backlog.withdraw(job):
                raise RecordsUnavailable("the database is locked or failing; nothing was changed")
            if not await within(self._clock, LONG_WRITE_SECONDS, answer.arrived):
                raise RecordsUnavailable("the database is too slow; the change may yet be made")
        return answer.value()

    def _commit(self, batch: list[Result]) -> Deferred[None]:
        return self._run(lambda: self._database.store(batch), STAND_ASIDE_SECONDS)

    def _run(self, work: Callable[[], T], block_for: float = 0) -> Deferred[T]:
        """On the writer's thread, which cannot log and so leaves notices."""
        return self._writer.run(work, block_for).addBoth(self._take_notices)

    def _take_notices(self, outcome: T) -> T:
        while self._database.notices:
            self._log.error(self._database.notices.popleft())
        if self._openings != self._database.openings and not self._closed:
            self._openings = self._database.openings
            self._id_source.renew()
        return outcome

    def _inspect_later(self, outcome: object = None) -> object:
        if not self._closed:
            self._inspection = self._clock.callLater(INSPECT_SECONDS, self._inspect)
        return outcome

    def _inspect(self) -> None:
        self._run(self._database.inspect).addBoth(self._inspect_later)

    # Reading

    async def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """Run a query away from the reactor. Raises `RecordsUnavailable`."""
        return await self._reader.read(query)

    def read_now(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """Blocks, so call it before serving. Raises `RecordsUnavailable`."""
        with files.translate_errors(self._database.path):
            return self._database.read(query)

    async def leaders(self, game: str, limit: int) -> list[Standing]:
        return await self.read(lambda db: queries.leaderboard(db, game, limit))


def _reserve_ids(db: sqlite3.Connection) -> range:
    return ledger.reserve_ids(db, BLOCK)


def _nothing() -> None:
    """A job that is only there to be waited for."""
