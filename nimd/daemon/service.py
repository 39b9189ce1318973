"""The daemon's life: starting in order, and stopping without losing anything."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from twisted.application.service import MultiService
from twisted.internet.defer import Deferred, ensureDeferred
from twisted.logger import ILogObserver
from twisted.python.components import Componentized

from nimd import __version__, fastpaths
from nimd.core.lobby import Lobby
from nimd.core.recorder import RecordsUnavailable
from nimd.daemon import logfiles, twistd
from nimd.daemon.listeners import CannotListen
from nimd.daemon.options import Options
from nimd.daemon.signals import Signals
from nimd.daemon.systemd import Notifier
from nimd.protocols.limits import ConnectionLimiter
from nimd.records.store import Store
from nimd.restart.handover import Handover
from nimd.runtime.clock import StallFreeClock
from nimd.runtime.plurals import plural
from nimd.runtime.timers import cancel, within
from nimd.runtime.worker import CannotStartThread
from nimd.tournaments.director import Director

#: How long clients get to read their last message and hang up.
HANG_UP_SECONDS = 0.3


class CannotStart(SystemExit, Exception):
    """Exits with one line and status 1. As an Exception, it also has twistd remove its pid file."""


class Daemon(MultiService):
    """The service that twistd starts and stops. Its children are the listeners."""

    def __init__(
        self,
        reactor: Any,
        options: Options,
        lobby: Lobby,
        limiter: ConnectionLimiter,
        store: Store,
        director: Director,
        handover: Handover,
        systemd: Notifier,
    ) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._reactor = reactor
        self._options = options
        self._log = lobby.log
        self._lobby = lobby
        self._limiter = limiter
        self._store = store
        self._director = director
        self._handover = handover
        self._systemd = systemd
        self._clock = StallFreeClock(reactor)
        with exit_on_error():
            self._log_file = twistd.log_destination(options.twistd)
        self._signals = Signals(reactor, self._log_file)
        self._drain_seconds = options["drain-timeout"]

    def setServiceParent(self, parent: Any) -> None:
        super().setServiceParent(parent)  # type: ignore[no-untyped-call]
        if self._log_file and isinstance(parent, Componentized):
            # twistd logs to the application's observer, if it has one.
            observer = logfiles.observer(self._log_file, self._options["log-level"])
            parent.setComponent(ILogObserver, observer)

    def privilegedStartService(self) -> None:
        self._signals.install(self.hurry)
        with exit_on_error():
            super().privilegedStartService()  # type: ignore[no-untyped-call]

    def startService(self) -> None:
        self._clock.install()
        with exit_on_error():
            self._log.open()
            # After twistd has shed its privileges, so that the file has the right owner.
            self._store.open(progress=self._systemd.still_starting)
            self._director.load()
            super().startService()  # type: ignore[no-untyped-call]
        limit, wanted = self._limiter.max_connections, self._options["max-connections"]
        room = plural(limit or 0, "connection", "d")
        if wanted not in (None, limit):
            self._log.warn(f"the file limit leaves room for {room}, not {wanted}")
        if not self._options["no-fast-paths"]:
            fastpaths.tune_collector()
        self._handover.restore()
        # The last process's results are now only in this one's memory, so it must not exit.
        try:
            self._director.start()
        except Exception:
            self._log.exception("a bug while starting the tournaments")
        self._log.info(f"nimd {__version__} is ready for up to {room}")
        self._reactor.callWhenRunning(self._systemd.ready)

    def hurry(self) -> None:
        """Cut a stop short: abort the games, and wait only briefly for the database."""
        self._drain_seconds = 0
        self._store.hurry()
        self._lobby.abort_matches()

    def stopService(self) -> Deferred[None]:
        return ensureDeferred(self._stop())

    async def _stop(self) -> None:
        try:
            await self._end_play()
        except Exception:
            self._log.exception("a bug while stopping")
        await self._store.close()
        self._limiter.abort_all()
        await within(self._reactor, HANG_UP_SECONDS, self._limiter.when_empty())
        self._log.info("stopped")
        await self._log.close()
        self._systemd.stopped()
        self._clock.uninstall()

    async def _end_play(self) -> None:
        self._systemd.stopping()
        self._director.pause()
        unlistened = super().stopService()  # type: ignore[no-untyped-call]
        if self._signals.restarting:
            await self._handover.hand_over()
        games, seconds = len(self._lobby.matches), self._drain_seconds
        self._log.info(f"stopping; games in play: {games}, with {seconds:g} s to finish")
        drained = self._lobby.close(seconds)
        self._limiter.disconnect_idle()
        deadline = self._reactor.callLater(seconds, self._lobby.abort_matches)
        await unlistened
        await drained
        cancel(deadline)
        self._limiter.disconnect_idle()
        await within(self._reactor, HANG_UP_SECONDS, self._limiter.when_empty())
        await self._director.close()


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Report a failure to start as one line, with no traceback."""
    try:
        yield
    except (CannotListen, logfiles.CannotLog, CannotStartThread, RecordsUnavailable) as error:
        sys.stderr = sys.__stderr__  # twistd has pointed it at the log.
        raise CannotStart(f"nimd: {error}") from None
