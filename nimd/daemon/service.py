"""The daemon's life: starting in order, and stopping without losing anything."""

import gc
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from twisted.application.service import MultiService
from twisted.internet.defer import Deferred, ensureDeferred

from nimd import __version__
from nimd.core.lobby import Lobby
from nimd.core.recorder import RecordsUnavailable
from nimd.daemon import systemd
from nimd.daemon.listeners import CannotListen
from nimd.daemon.log import GatheredLog
from nimd.daemon.options import Options
from nimd.protocols.limits import ConnectionLimiter
from nimd.records.store import Store
from nimd.runtime.timers import cancel, within

#: How long clients get to read their last message and hang up.
HANG_UP_SECONDS = 0.3


class CannotStart(SystemExit, Exception):
    """Exits with one line and status 1. As an Exception, it also has twistd remove its pid file."""


class Daemon(MultiService):
    """Its children are the listeners."""

    def __init__(
        self,
        reactor: Any,
        options: Options,
        log: GatheredLog,
        store: Store,
        lobby: Lobby,
        limiter: ConnectionLimiter,
    ) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._reactor = reactor
        self._options = options
        self._log = log
        self._store = store
        self._lobby = lobby
        self._limiter = limiter
        self._systemd = systemd.Notifier(reactor)
        self._signals = 0

    def privilegedStartService(self) -> None:
        self._log.open()
        with _plainly():
            super().privilegedStartService()  # type: ignore[no-untyped-call]

    def startService(self) -> None:
        with _plainly():
            # After twistd has shed its privileges, so that the file has the right owner.
            self._store.open()
            super().startService()  # type: ignore[no-untyped-call]
        limit, wanted = self._limiter.max_connections, self._options["max-connections"]
        if wanted not in (None, limit):
            self._log.warn(f"the file limit leaves room for {limit} connections, not {wanted}")
        self._log.info(f"nimd {__version__} is ready for up to {limit} connections")
        _calm_collector()
        self._reactor.callWhenRunning(self._running)

    def _running(self) -> None:
        # Twisted's own handlers answer a second signal with a traceback.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: self._reactor.callFromThread(self._signalled))
        self._systemd.ready()

    def _signalled(self) -> None:
        self._signals += 1
        if self._signals == 1 and self.running:
            self._reactor.stop()
        else:
            self._store.hurry()
            self._lobby.abort_matches()

    def stopService(self) -> Deferred[None]:
        return ensureDeferred(self._stop())

    async def _stop(self) -> None:
        self._systemd.stopping()
        unlistened = super().stopService()  # type: ignore[no-untyped-call]
        seconds = 0 if self._signals > 1 else self._options["drain-timeout"]
        games = len(self._lobby.matches)
        self._log.info(f"stopping; games in play: {games}, with {seconds:g} s to finish")
        drained = self._lobby.close()
        self._limiter.disconnect_idle()
        deadline = self._reactor.callLater(seconds, self._lobby.abort_matches)
        await unlistened
        await drained
        cancel(deadline)
        self._limiter.disconnect_idle()
        await within(self._reactor, HANG_UP_SECONDS, self._limiter.when_empty())
        await self._store.close()
        self._limiter.abort_all()
        await within(self._reactor, HANG_UP_SECONDS, self._limiter.when_empty())
        self._log.info("stopped")
        await self._log.close()
        self._systemd.stopped()


@contextmanager
def _plainly() -> Iterator[None]:
    try:
        yield
    except (CannotListen, RecordsUnavailable) as error:
        sys.stderr = sys.__stderr__  # twistd has pointed it at the log.
        raise CannotStart(f"nimd: {error}") from None


def _calm_collector() -> None:
    """Speed: the modules never become garbage, and a game's objects die without a collection."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000, 10, 10)
