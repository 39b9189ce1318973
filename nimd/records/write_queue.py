"""The queue of writes to the database, and when the players are told each result."""

from collections import deque
from collections.abc import Callable
from enum import Enum, auto
from itertools import islice
from typing import Any

from attrs import Factory, define
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall
from twisted.python.failure import Failure

from nimd.core.result import Result
from nimd.records import sql
from nimd.records.tables.writing import MAX_BATCH
from nimd.runtime.log import Log
from nimd.runtime.plurals import agree, plural
from nimd.runtime.timers import Clock, Deadlines, cancel

#: After a commit, the next batch fills for this many times as long as the commit blocked the
#: reactor. So storing takes about an eighth of a busy reactor's time, and a quiet one never waits.
BATCH_DELAY_FACTOR, MAX_BATCH_DELAY_SECONDS = 7, 0.025
RETRY_SECONDS = 0.1
#: A result that is still not stored after this long is announced anyway.
ANNOUNCE_SECONDS = 0.9
#: How often an outage's backlog is logged, so that even a killed daemon leaves a count.
REMINDER_SECONDS = 60


class State(Enum):
    """What the queue is doing."""

    IDLE = auto()
    BATCHING = auto()
    WRITING = auto()
    BACKING_OFF = auto()


class Health(Enum):
    """How long an announcement waits for the database."""

    GOOD = auto()
    #: A commit has failed. Announcements wait through the retries, up to `ANNOUNCE_SECONDS`.
    FAILING = auto()
    #: An announcement has timed out. Later ones wait for one attempt only.
    DOWN = auto()


@define(eq=False)
class Job:
    """Any write other than a result, such as claiming a name."""

    start: Callable[[], Deferred[Any]]
    #: It starts when `WriteQueue.stored` has reached this.
    after: int
    done: Deferred[Any] = Factory(Deferred)


class WriteQueue:
    """Writes results in batches and jobs singly, one write at a time, in the order they came.

    Results are retried until they are stored. A job is retried only if the database was locked.
    """

    def __init__(
        self, path: str, clock: Clock, log: Log, commit: Callable[[list[Result]], Deferred[Any]]
    ) -> None:
        self._path = path
        self._clock = clock
        self._log = log
        self._commit = commit
        self._state = State.IDLE
        self._health = Health.GOOD
        self._timer: IDelayedCall | None = None
        self._batch_until = 0.0
        self._next_reminder = 0.0
        self._more_coming = False
        self._running: Job | None = None
        #: A game id and a callback, by serial number, because two games can have the same id.
        self._unannounced: dict[int, tuple[int, Callable[[], None]]] = {}
        self._timeouts: Deadlines[int] = Deadlines(clock, ANNOUNCE_SECONDS, self._timed_out)
        self.results: deque[Result] = deque()
        self.jobs: deque[Job] = deque()
        #: How many results have been stored, which is also the serial number of `results[0]`.
        self.stored = 0

    def add_result(self, result: Result, announce: Callable[[], None], more_coming: bool) -> None:
        serial = self.stored + len(self.results)
        self._unannounced[serial] = result.id, announce
        self._timeouts.add(serial)
        self.results.append(result)
        self._more_coming = more_coming
        self._write_soon()

    def add_job(self, start: Callable[[], Deferred[Any]]) -> Job:
        job = Job(start, after=self.stored + len(self.results))
        self.jobs.append(job)
        self._write_soon()
        return job

    def remove_job(self, job: Job) -> bool:
        """It will not be started or retried. False if it is running now."""
        if job in self.jobs:
            self.jobs.remove(job)
        return job is not self._running

    def clear(self) -> None:
        """Drop everything that is queued. The results are still announced."""
        cancel(self._timer)
        self.results.clear()
        self.jobs.clear()
        self._announce(*self._unannounced)

    # Writing

    def _write_soon(self) -> None:
        if self._state in (State.WRITING, State.BACKING_OFF):
            return
        if not self._more_coming or self.jobs or len(self.results) >= MAX_BATCH:
            self._write()
        elif self.results and self._state is State.IDLE:
            if (seconds := self._batch_until - self._clock.seconds()) > 0:
                self._write_later(State.BATCHING, seconds)
            else:
                self._write()

    def _write_later(self, state: State, seconds: float) -> None:
        self._state = state
        self._timer = self._clock.callLater(seconds, self._write)

    def _write(self) -> None:
        cancel(self._timer)
        self._state = State.WRITING
        ready = self.jobs[0].after - self.stored if self.jobs else len(self.results)
        if batch := list(islice(self.results, min(ready, MAX_BATCH))):
            began = self._clock.seconds()
            commit = self._commit(batch)
            now = self._clock.seconds()
            delay = min((now - began) * BATCH_DELAY_FACTOR, MAX_BATCH_DELAY_SECONDS)
            self._batch_until = now + delay
            commit.addCallbacks(lambda _: self._committed(len(batch)), self._failed)
        elif self.jobs:
            job = self._running = self.jobs[0]
            job.start().addBoth(self._job_finished, job)
        else:
            self._state = State.IDLE

    def _committed(self, count: int) -> None:
        for _ in range(min(count, len(self.results))):
            self.results.popleft()
        serials = range(self.stored, self.stored + count)
        self.stored += count
        self._state = State.IDLE
        self._write_soon()
        if self._health is not Health.GOOD and len(self.results) < MAX_BATCH:
            self._health = Health.GOOD
            self._log.warn("results are being stored again")
        self._announce(*serials)

    def _failed(self, failure: Failure) -> None:
        self._state = State.IDLE
        if self.results or self.jobs:
            self._write_later(State.BACKING_OFF, RETRY_SECONDS)
        if self.results:
            self._log_outage(failure.getErrorMessage())
            if self._health is Health.DOWN:
                self._announce(*self._unannounced)

    def _job_finished(self, outcome: object, job: Job) -> None:
        self._running = None
        if isinstance(outcome, Failure) and sql.is_busy(outcome.value) and job in self.jobs:
            self._failed(outcome)
            return
        self.remove_job(job)
        self._state = State.IDLE
        self._write_soon()
        job.done.callback(outcome)

    # Announcing

    def _timed_out(self, serial: int) -> None:
        self._log_outage("the database is too slow")
        self._health = Health.DOWN
        self._announce(serial)

    def _log_outage(self, why: str) -> None:
        now = self._clock.seconds()
        if self._health is Health.GOOD:
            self._health = Health.FAILING
            self._log.error(f"cannot store results in {self._path}: {why}; they wait in memory")
        elif now >= self._next_reminder:
            count = len(self.results)
            results, verb = plural(count, "result", "d"), agree(count, "is", "are")
            self._log.error(f"{results} {verb} still waiting in memory")
        else:
            return
        self._next_reminder = now + REMINDER_SECONDS

    def _announce(self, *serials: int) -> None:
        for serial in serials:
            if serial in self._unannounced:
                id, announce = self._unannounced.pop(serial)
                self._timeouts.discard(serial)
                try:
                    announce()
                except Exception:
                    self._log.exception(f"game {id}: a bug while announcing the result")
