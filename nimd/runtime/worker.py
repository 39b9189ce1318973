"""Blocking work, done in order away from the reactor."""

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import TypeVar

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

T = TypeVar("T")


class CannotStartThread(Exception):
    """The system has no room for another thread."""


class Worker:
    """One thread. Unlike Twisted's pool, it cannot hold up the exit if a disk or a pipe hangs.

    Whoever uses it bounds the number of jobs that are waiting.
    """

    def __init__(self, call_from_thread: Callable[..., object], name: str) -> None:
        self._call_from_thread = call_from_thread
        self._jobs: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._name = name
        self._started = False

    def start(self) -> None:
        """Start the thread now rather than with the first job. Raises `CannotStartThread`."""
        # Made late: twistd forks after the services are made, and a Thread does not survive that.
        if not self._started:
            try:
                threading.Thread(target=self._work, name=self._name, daemon=True).start()
            except RuntimeError:
                raise CannotStartThread(
                    "cannot start a thread; raise the limit on memory or on tasks"
                ) from None
            self._started = True

    def run(self, job: Callable[[], T], block_for: float = 0) -> Deferred[T]:
        """The Deferred fires on a later turn, even if the caller has blocked for the job.

        Two busy threads take the interpreter's lock from each other at every system call. A brief
        job costs less, and is done sooner, if the caller blocks for up to `block_for` seconds.
        """
        done: Deferred[T] = Deferred()
        running = threading.Lock()

        def run_and_report() -> None:
            try:
                outcome = job()
            except Exception:
                self._call_from_thread(done.errback, Failure())
            else:
                self._call_from_thread(done.callback, outcome)
            running.release()

        running.acquire()
        self.post(run_and_report)
        if block_for:
            running.acquire(timeout=block_for)
        return done

    def post(self, job: Callable[[], object]) -> None:
        """Run a job that cannot fail, without waking the reactor when it is done."""
        self.start()
        self._jobs.put(job)

    def stop(self) -> None:
        """End the thread after the jobs that it has been given."""
        self._jobs.put(None)

    def _work(self) -> None:
        for job in iter(self._jobs.get, None):
            job()
