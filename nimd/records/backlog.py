"""What waits to be written: results in batches and other jobs singly, in the order they came."""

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
from nimd.records.announcer import Announcer
from nimd.records.tables.ledger import MAX_AT_ONCE
from nimd.runtime.timers import Clock, cancel

#: After a commit, results gather for this many times as long as the reactor stood aside for it. So
#: storing takes about an eighth of a busy reactor's time, and at a human pace nobody waits.
GATHER_FACTOR, MAX_GATHER_SECONDS = 7, 0.025
RETRY_SECONDS = 0.1


class State(Enum):
    """What the backlog is waiting for."""

    IDLE = auto()
    #: More results, to share a commit.
    GATHERING = auto()
    #: The writer's thread.
    WRITING = auto()
    #: The time to try again.
    BACKING_OFF = auto()


@define(eq=False)
class Job:
    """A write that is not a result."""

    start: Callable[[], Deferred[Any]]
    #: How many results must be stored first.
    after: int
    done: Deferred[Any] = Factory(Deferred)


class Backlog:
    """Has one write under way at a time.

    Results are tried until they are stored; a job, for as long as only a lock is in its way.
    """

    def __init__(
        self, clock: Clock, commit: Callable[[list[Result]], Deferred[Any]], announcer: Announcer
    ) -> None:
        self._clock = clock
        self._commit = commit
        self._announcer = announcer
        self._state = State.IDLE
        self._timer: IDelayedCall | None = None
        self._gather_until = 0.0
        self._more_coming = False
        self._running: Job | None = None
        self.results: deque[Result] = deque()
        self.jobs: deque[Job] = deque()
        #: How many results have been stored, and so the place of the next.
        self.stored = 0

    def add_result(self, result: Result, announce: Callable[[], None], more_coming: bool) -> None:
        self._announcer.hold(self.stored + len(self.results), result.id, announce)
        self.results.append(result)
        self._more_coming = more_coming
        self._write_soon()

    def add_job(self, start: Callable[[], Deferred[Any]]) -> Job:
        job = Job(start, after=self.stored + len(self.results))
        self.jobs.append(job)
        self._write_soon()
        return job

    def withdraw(self, job: Job) -> bool:
        """See that a job is not started again. False if it is running now."""
        if job in self.jobs:
            self.jobs.remove(job)
        return job is not self._running

    def abandon(self) -> None:
        """Give up all that waits."""
        cancel(self._timer)
        self.results.clear()
        self.jobs.clear()
        self._announcer.release_all()

    def _write_soon(self) -> None:
        if self._state in (State.WRITING, State.BACKING_OFF):
            return
        if not self._more_coming or self.jobs or len(self.results) >= MAX_AT_ONCE:
            self._write()
        elif self.results and self._state is State.IDLE:
            if (seconds := self._gather_until - self._clock.seconds()) > 0:
                self._write_later(State.GATHERING, seconds)
            else:
                self._write()

    def _write_later(self, state: State, seconds: float) -> None:
        self._state = state
        self._timer = self._clock.callLater(seconds, self._write)

    def _write(self) -> None:
        cancel(self._timer)
        self._state = State.WRITING
        ready = self.jobs[0].after - self.stored if self.jobs else len(self.results)
        if batch := list(islice(self.results, min(ready, MAX_AT_ONCE))):
            began = self._clock.seconds()
            commit = self._commit(batch)
            now = self._clock.seconds()
            self._gather_until = now + min((now - began) * GATHER_FACTOR, MAX_GATHER_SECONDS)
            commit.addCallbacks(lambda _: self._committed(len(batch)), self._failed)
        elif self.jobs:
            job = self._running = self.jobs[0]
            job.start().addBoth(self._ran, job)
        else:
            self._state = State.IDLE

    def _committed(self, count: int) -> None:
        for _ in range(min(count, len(self.results))):
            self.results.popleft()
        places = range(self.stored, self.stored + count)
        self.stored += count
        self._state = State.IDLE
        self._write_soon()
        self._announcer.stored(places, caught_up=len(self.results) < MAX_AT_ONCE)

    def _failed(self, failure: Failure) -> None:
        self._state = State.IDLE
        if self.results or self.jobs:
            self._write_later(State.BACKING_OFF, RETRY_SECONDS)
        if self.results:
            self._announcer.failed(failure.getErrorMessage())

    def _ran(self, outcome: object, job: Job) -> None:
        self._running = None
        if isinstance(outcome, Failure) and sql.is_busy(outcome.value) and job in self.jobs:
            self._failed(outcome)
            return
        self.withdraw(job)
        self._state = State.IDLE
        self._write_soon()
        job.done.callback(outcome)
