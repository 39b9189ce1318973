"""Running a command that talks to a server."""

import importlib
import signal
from collections.abc import Callable, Coroutine
from typing import Any

from twisted.internet.defer import CancelledError, Deferred, DeferredList, ensureDeferred
from twisted.python.failure import Failure

from nimd.console.arguments import Failed
from nimd.protocols.client import ClientError
from nimd.runtime.clock import install_monotonic

Job = Coroutine[Any, Any, None]


class Runner:
    """One main job and those that it starts. When it ends or any fails, the rest are cancelled."""

    def __init__(self) -> None:
        self.reactor: Any = importlib.import_module("twisted.internet.reactor")
        self._jobs: set[Deferred[None]] = set()
        self._failure: Failure | None = None
        self._stopping = False
        self._done: Deferred[None] = Deferred()

    def run(self, main: Callable[[], Job]) -> None:
        """Run the reactor until `main` ends or a signal comes, and raise any job's failure."""

        def begin() -> None:
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: self.reactor.callFromThread(self.stop))
            self.supervise(main()).addBoth(lambda _: self.reactor.callLater(0, self.reactor.stop))

        install_monotonic(self.reactor)
        self.reactor.callWhenRunning(begin)
        self.reactor.run()
        if self._failure:
            self._failure.raiseException()

    def supervise(self, main: Job) -> Deferred[None]:
        """Start `main` on a running reactor. Fires, with the first failure, when no job is left."""
        self.start(main).addCallback(lambda _: self.stop())
        return self._done

    def start(self, job: Job) -> Deferred[None]:
        running = ensureDeferred(job)
        self._jobs.add(running)
        return running.addBoth(self._ended, running)

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        """Call it as a job, from a callback whose exceptions the reactor would only log."""

        async def job() -> None:
            function(*arguments)

        self.start(job())

    def stop(self) -> None:
        if not self._stopping:
            self._stopping = True
            # Not at once: a job may be what led here, and cannot be cancelled until it waits.
            self.reactor.callLater(0, self._cancel_jobs)

    def _cancel_jobs(self) -> None:
        for job in list(self._jobs):
            job.cancel()
        cleaned_up = DeferredList(list(self._jobs))
        cleaned_up.addCallback(lambda _: self._failure).chainDeferred(self._done)

    def _ended(self, failure: Failure | None, job: Deferred[None]) -> None:
        self._jobs.remove(job)
        if failure and not failure.check(CancelledError) and not self._stopping:
            expected = failure.check(ClientError)
            self._failure = Failure(Failed(failure.value)) if expected else failure
            self.stop()
