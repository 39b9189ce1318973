"""What each signal means to the daemon."""

import os
import signal
from collections.abc import Callable
from typing import Any

from nimd.daemon.logfiles import Destination, StandardOutput


class Signals:
    """Turns signals into calls on the reactor's thread.

    SIGTERM and SIGINT stop the reactor, and call `hurry` if it is already stopping. SIGUSR1 rotates
    the log. SIGHUP has two customary meanings, "your terminal has closed" and "reopen your log",
    and is taken for whichever fits. SIGUSR2 stops the reactor for a restart.
    """

    def __init__(self, reactor: Any, log: Destination | None) -> None:
        self._reactor = reactor
        self._log = log
        self._stopping = False
        #: Whether the stop was asked for as the first half of a restart.
        self.restarting = False

    def install(self, hurry: Callable[[], None]) -> None:
        self._hurry = hurry
        self._under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
        self._had_terminal = _has_terminal()
        self._handle(signal.SIGHUP, self._hang_up)
        self._handle(signal.SIGUSR1, self._rotate_log)
        self._handle(signal.SIGUSR2, self._restart)
        # While starting, Ctrl-C ends the process as SIGTERM does. As an exception it would be
        # raised inside a migration's SQL, and be reported as a fault of the file.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        # These replace the reactor's own, which answer a second signal with a traceback.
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
        # Python drops its handlers as it exits, and one more of these would then kill it.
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
