"""Blocking work, done in order away from the reactor."""

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

T = TypeVar("T")


class Worker:
    """One thread. Unlike Twisted's pool, it cannot hold up the exit if a disk or a pipe hangs.

    Whoever uses it bounds the number of jobs that are waiting.
    """

    def __init__(self, call_from_thread: Callable[..., object], name: str) -> None:
        self._call_from_thread = call_from_thread
        self._jobs: SimpleQueue[tuple[Deferred[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._name = name
        self._started = False

    def run(self, job: Callable[[], T]) -> Deferred[T]:
        # Made late: twistd forks after the services are made, and a Thread does not survive that.
        if not self._started:
            threading.Thread(target=self._work, name=self._name, daemon=True).start()
            self._started = True
        done: Deferred[T] = Deferred()
        self._jobs.put((done, job))
        return done

    def stop(self) -> None:
        """End the thread after the jobs that it has been given."""
        self._jobs.put(None)

    def _work(self) -> None:
        for done, job in iter(self._jobs.get, None):
            try:
                outcome = job()
            except Exception:
                self._call_from_thread(done.errback, Failure())
            else:
                self._call_from_thread(done.callback, outcome)
