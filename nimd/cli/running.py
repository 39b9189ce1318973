"""Running a command that talks to a server."""

import importlib
import signal
from collections.abc import Callable, Coroutine
from typing import Any

from twisted.internet.defer import CancelledError, Deferred, ensureDeferred
from twisted.python.failure import Failure

from nimd.cli.arguments import Failed
from nimd.protocols.client import ClientError

Job = Coroutine[Any, Any, None]


class Runner:
    """Runs one job under the reactor, with any others that it starts beside it."""

    def __init__(self) -> None:
        self.reactor: Any = importlib.import_module("twisted.internet.reactor")
        self._jobs: set[Deferred[None]] = set()
        self._failure: Failure | None = None
        self._stopping = False

    def run(self, main: Callable[[], Job]) -> None:
        """Return when `main` ends or a signal comes. The first job to fail ends them all."""

        def begin() -> None:
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: self.reactor.callFromThread(self._stop))
            self.start(main()).addCallback(lambda _: self._stop())

        self.reactor.callWhenRunning(begin)
        self.reactor.run()
        if self._failure and self._failure.check(ClientError):
            raise Failed(self._failure.value)
        if self._failure:
            self._failure.raiseException()

    def start(self, job: Job) -> Deferred[None]:
        running = ensureDeferred(job)
        self._jobs.add(running)
        return running.addBoth(self._ended, running)

    def _ended(self, outcome: Failure | None, job: Deferred[None]) -> None:
        self._jobs.remove(job)
        if self._stopping:
            self._stop_if_idle()
        elif outcome and not outcome.check(CancelledError):
            self._failure = outcome
            self._stop()

    def _stop(self) -> None:
        if not self._stopping:
            self._stopping = True
            self._stop_if_idle()
            for job in list(self._jobs):
                job.cancel()

    def _stop_if_idle(self) -> None:
        if not self._jobs:
            self.reactor.callLater(0, self.reactor.stop)
