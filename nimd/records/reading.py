"""Queries, run away from the reactor and bounded in number and time."""

import sqlite3
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from nimd.core.recorder import RecordsUnavailable
from nimd.records.sqlite import files
from nimd.records.sqlite.database import Database
from nimd.runtime.timers import Clock, within
from nimd.runtime.worker import Worker

T = TypeVar("T")

MAX_WAITING = 256


class Answer(Generic[T]):
    """What a thread's work on the database comes to. Whoever asked may stop waiting for it."""

    def __init__(self, path: str, work: Deferred[T]) -> None:
        self._path = path
        self._outcomes: list[T | Failure] = []
        self.arrived: Deferred[Any] = work.addBoth(self._outcomes.append)

    def value(self) -> T:
        """Raises `RecordsUnavailable` if the database failed, or has not answered yet."""
        if not self._outcomes:
            raise RecordsUnavailable("the database is too slow")
        if isinstance(outcome := self._outcomes[0], Failure):
            with files.translate_errors(self._path):
                outcome.raiseException()
        return outcome


class Reader:
    """Runs queries in turn on one thread."""

    def __init__(self, database: Database, clock: Clock, worker: Worker, seconds: float) -> None:
        self._database = database
        self._clock = clock
        self._worker = worker
        self._seconds = seconds
        self._waiting = 0

    async def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        if self._waiting >= MAX_WAITING:
            raise RecordsUnavailable("too many queries are waiting")
        self._waiting += 1
        answer = Answer(self._database.path, self._worker.run(lambda: self._database.read(query)))
        # One that is late still holds its place in the thread's queue, so it still counts.
        await within(self._clock, self._seconds, answer.arrived.addCallback(self._finished))
        return answer.value()

    def _finished(self, _: object) -> None:
        self._waiting -= 1
