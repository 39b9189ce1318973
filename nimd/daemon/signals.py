"""What each signal means to the daemon."""

import os
import signal
from collections.abc import Callable
from typing import Any

from nimd.daemon.logfiles import Destination, StandardOutput


class Signals:
    """Turns signals into calls on the reactor's thread.

    - SIGTERM, SIGINT: stop the reactor. A second one calls `hurry`, to stop waiting for games.
    - SIGUSR1: rotate the log.
    - SIGUSR2: stop the reactor for a restart.
    - SIGHUP: reopen the log if it has moved. Stop if the terminal has closed, or if the log is
      standard output and has not moved; but never under nohup.
    """

    def __init__(self, reactor: Any, log: Destination | None) -> None:
        self._reactor = reactor
        self._log = log
        self._stopping = False
        #: Whether the reactor was stopped by SIGUSR2.
        self.restarting = False

    def install(self, hurry: Callable[[], None]) -> None:
        self._hurry = hurry
        self._under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
        self._had_terminal = _has_terminal()
        self._handle(signal.SIGHUP, self._hang_up)
        self._handle(signal.SIGUSR1, self._rotate_log)
        self._handle(signal.SIGUSR2, self._restart)
        # During startup, let Ctrl-C kill the process. A KeyboardInterrupt inside a migration
        # would be reported as a damaged database.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        # The reactor's own handlers would log a traceback on a second signal.
        for number in (signal.SIGINT, signal.SIGTERM):
            self._reactor.callWhenRunning(self._handle, number, self._stop_or_hurry)

    def _handle(self, number: int, handler: Callable[[], None]) -> None:
        signal.signal(number, lambda *_: self._reactor.callFromThread(handler))

    def _hang_up(self) -> None:
        log_moved = self._log is not None and self._log.reopen()
        terminal_closed = self._had_terminal and not _has_terminal()
        in_foreground = isinstance(self._log, StandardOutput)
        if (terminal_closed or (in_foreground and not log_moved)) and not self._under_nohup:
            self._stop()

    def _stop(self) -> None:
        # A terminal that closes sends SIGHUP twice, through the shell and through the kernel.
        if not self._stopping:
            self._stopping = True
            self._reactor.stop()

    def _restart(self) -> None:
        # Python resets its handlers on exit, when a second SIGUSR2 would kill the process.
        signal.signal(signal.SIGUSR2, signal.SIG_IGN)
        if not self._stopping:
            self.restarting = True
            self._stop()

    def _stop_or_hurry(self) -> None:
        if self._stopping:
            self._hurry()
        self._stop()

    def _rotate_log(self) -> None:
        if self._log:
            self._log.rotate()


def _has_terminal() -> bool:
    try:
        os.close(os.open(os.ctermid(), os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        return any(map(os.isatty, range(3)))  # A chroot may have no /dev/tty.
    return True
