"""The daemon's side of the database: results are stored first and announced afterwards."""

import sqlite3
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import TypeVar

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall
from twisted.python.failure import Failure

from nimd.core.recorder import Recorder, RecordsUnavailable, Standing
from nimd.core.result import Result
from nimd.records import files, ledger, queries
from nimd.records.ids import BLOCK, Ids
from nimd.runtime.log import Log
from nimd.runtime.timers import Clock, Deadlines, cancel, within
from nimd.runtime.worker import Worker

T = TypeVar("T")

#: While games are ending together, a result waits to share a commit: this long for each result
#: that the last commit took or left waiting, if there were several, up to the most.
GATHER_SECONDS, MAX_GATHER_SECONDS = 0.002, 0.025
#: A result that is not stored by now is announced anyway.
PATIENCE_SECONDS = 0.9
LOCK_WAIT_MILLISECONDS = 200
RETRY_SECONDS = 0.1
CLOSE_SECONDS, HURRIED_CLOSE_SECONDS = 5.0, 0.5
MAX_UNWRITTEN = 100_000
MAX_READS_WAITING = 256
READ_SECONDS = 5
#: A database in memory is emptied when it has taken this many games.
MAX_IN_MEMORY = 20_000


class Store(Recorder):
    def __init__(self, path: str, clock: Clock, log: Log, writer: Worker, reader: Worker) -> None:
        self._path = path
        self._clock = clock
        self._log = log
        self._writer = writer
        # A database in memory has only the one connection.
        self._reader = writer if path == files.MEMORY else reader
        self._reads = 0
        self._id_source = Ids(lambda: writer.run(lambda: ledger.reserve_ids(self._db, BLOCK)))
        self._unwritten: deque[Result] = deque()
        self._unannounced: dict[int, Callable[[], None]] = {}
        self._patience: Deadlines[int] = Deadlines(clock, PATIENCE_SECONDS, self._overdue)
        self._timer: IDelayedCall | None = None
        self._writing = False
        self._written = 0
        self._gather_seconds = 0.0
        self._more_coming = False
        self._troubled = False
        self._out_of_patience = False
        self._flushed: Deferred[None] | None = None
        self._close_seconds = CLOSE_SECONDS
        self.dropped = 0

    @property
    def unwritten(self) -> int:
        return len(self._unwritten)

    def open(self) -> None:
        """Blocks, so call it before serving. Raises `RecordsUnavailable`."""
        self._db = files.open_to_write(self._path)
        self._db.execute(f"PRAGMA busy_timeout = {LOCK_WAIT_MILLISECONDS}")
        with suppress(sqlite3.Error):
            self._id_source.add(ledger.reserve_ids(self._db, BLOCK))
        if self._path == files.MEMORY:
            self._read_db = self._db
            self._log.info("results are kept in memory only, and will be lost")
        else:
            self._read_db = files.open_to_read(self._path) or self._db
            self._log.info(f"results are stored in {self._path}")

    def hurry(self) -> None:
        """Have `close`, even if it has begun, wait only briefly for a failing database."""
        self._close_seconds = HURRIED_CLOSE_SECONDS
        self._progressed()

    def _progressed(self) -> None:
        if self._flushed is not None and not self._flushed.called:
            self._flushed.callback(None)

    async def close(self) -> None:
        """Write what is waiting, for as long as that gets anywhere."""
        while self._unwritten:
            self._flushed = Deferred()
            if not await within(self._clock, self._close_seconds, self._flushed):
                self._log.error(f"{self.unwritten} results could not be stored and are lost")
                self.dropped += self.unwritten
                self._unwritten.clear()
        cancel(self._timer)
        if self.dropped:
            self._log.error(f"{self.dropped} results were dropped in all")
        seconds = self._close_seconds
        if self._read_db is not self._db:
            await within(self._clock, seconds, self._reader.run(self._read_db.close))
        await within(self._clock, seconds, self._writer.run(self._close_db))
        self._reader.stop()
        self._writer.stop()

    def _close_db(self) -> None:
        with suppress(sqlite3.Error):
            for block in self._id_source.unused:
                ledger.return_ids(self._db, block)
        self._db.close()

    # Writing

    def next_id(self) -> int:
        return self._id_source.take()

    def record(self, result: Result, then: Callable[[], None], *, more_coming: bool) -> None:
        if len(self._unwritten) >= MAX_UNWRITTEN:
            if self.dropped % 10_000 == 0:
                self._log.error(f"too many results are waiting; {self.dropped + 1} dropped so far")
            self.dropped += 1
            then()
            return
        self._unwritten.append(result)
        self._more_coming = more_coming
        self._unannounced[result.id] = then
        self._patience.add(result.id)
        if not (self._troubled and self._timer):
            self._write_soon()

    def _write_soon(self) -> None:
        seconds = self._gather_seconds if self._more_coming else 0
        if not seconds or len(self._unwritten) >= ledger.MAX_AT_ONCE:
            self._write()
        elif self._unwritten and self._timer is None and not self._writing:
            self._timer = self._clock.callLater(seconds, self._write)

    def _write(self) -> None:
        cancel(self._timer)
        self._timer = None
        if self._unwritten and not self._writing:
            self._writing = True
            batch = list(islice(self._unwritten, ledger.MAX_AT_ONCE))
            stored = self._writer.run(lambda: self._commit(batch))
            stored.addCallbacks(lambda _: self._stored(batch), self._failed)

    def _commit(self, batch: list[Result]) -> None:
        if self._path == files.MEMORY and self._written >= MAX_IN_MEMORY:
            self._written = 0
            ledger.forget_all(self._db)
        ledger.write(self._db, batch)
        self._written += len(batch)

    def _stored(self, batch: list[Result]) -> None:
        together = len(self._unwritten) if len(self._unwritten) > 1 else 0
        self._gather_seconds = min(together * GATHER_SECONDS, MAX_GATHER_SECONDS)
        for _ in range(min(len(batch), len(self._unwritten))):
            self._unwritten.popleft()
        if self._troubled and len(self._unwritten) < ledger.MAX_AT_ONCE:
            self._troubled = self._out_of_patience = False
            self._log.warn(f"results are being stored again; {self.dropped} dropped so far")
        self._writing = False
        self._write_soon()
        for result in batch:
            self._announce(result.id)
        self._progressed()

    def _failed(self, failure: Failure) -> None:
        self._writing = False
        self._trouble(failure.getErrorMessage())
        if self._unwritten:
            self._timer = self._clock.callLater(RETRY_SECONDS, self._write)
        # Once one result has waited in vain, later ones wait only for the next attempt.
        if self._out_of_patience:
            for id in list(self._unannounced):
                self._announce(id)

    def _overdue(self, id: int) -> None:
        self._out_of_patience = True
        self._trouble("the database is too slow")
        self._announce(id)

    def _trouble(self, why: str) -> None:
        if not self._troubled:
            self._troubled = True
            self._log.error(f"cannot store results in {self._path}: {why}; they wait in memory")

    def _announce(self, id: int) -> None:
        if then := self._unannounced.pop(id, None):
            self._patience.discard(id)
            try:
                then()
            except Exception:
                self._log.bug(f"game {id}: a bug while announcing the result")

    # Reading

    async def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """Run a query away from the reactor. Raises `RecordsUnavailable`."""
        if self._reads >= MAX_READS_WAITING:
            raise RecordsUnavailable("too many queries are waiting")
        self._reads += 1
        answers: list[T | Failure] = []
        job = self._reader.run(lambda: query(self._read_db)).addBoth(answers.append)
        if not await within(self._clock, READ_SECONDS, job.addBoth(self._read_done)):
            raise RecordsUnavailable("the database is too slow")
        if isinstance(answers[0], Failure):
            with files.explained(self._path):
                answers[0].raiseException()
        return answers[0]

    def _read_done(self, outcome: object) -> None:
        self._reads -= 1

    async def leaders(self, game: str, limit: int) -> list[Standing]:
        return await self.read(lambda db: queries.leaderboard(db, game, limit))
