"""Clocks for a reactor to run its timers on, in place of the wall clock.

Twisted's timers follow `reactor.seconds`, which is the time of day: set it forward and they all
fire, set it back and they all stop. With one of these installed, `reactor.seconds()` is good only
for measuring, and a timestamp must come from `time.time()`.
"""

import time
from collections.abc import Callable
from typing import Any

from twisted.internet.interfaces import IDelayedCall

from nimd.runtime.timers import cancel
from nimd.runtime.twisted_patches import replace_clock

#: An idle reactor is woken this often, so that a longer gap between two readings means a stall.
HEARTBEAT_SECONDS = 0.1
STALL_SECONDS = 0.15


def install_monotonic(reactor: Any, source: Callable[[], float] = time.monotonic) -> None:
    """Have the reactor's timers follow monotonic time. This is the clock for a client."""
    offset = reactor.seconds() - source()
    replace_clock(reactor, lambda: source() + offset)


class StallFreeClock:
    """Monotonic time that leaves out stalls: SIGSTOP, a paused machine, a blocked reactor.

    No input is read during a stall, so players are not charged for it. Each further stall before
    the next heartbeat counts as one heartbeat, so timers fire on a machine that always stalls.
    """

    def __init__(self, reactor: Any, source: Callable[[], float] = time.monotonic) -> None:
        self._reactor = reactor
        self._source = source
        self._heartbeat: IDelayedCall | None = None
        self._stalls = 0

    def install(self) -> None:
        self._replaced = self._reactor.seconds
        self._last_reading = self._source()
        self._offset: float = self._replaced() - self._last_reading
        replace_clock(self._reactor, self.seconds)
        self._beat()

    def uninstall(self) -> None:
        cancel(self._heartbeat)
        replace_clock(self._reactor, self._replaced)

    def seconds(self) -> float:
        reading = self._source()
        gap = reading - self._last_reading
        self._last_reading = reading
        if gap > STALL_SECONDS:
            self._offset -= gap
            self._stalls += 1
            if self._stalls > 1:
                # Not yet: input that arrived during the stall is read before any timer falls due.
                self._reactor.callLater(0, self._count_stall)
        return reading + self._offset

    def _count_stall(self) -> None:
        self._offset += HEARTBEAT_SECONDS

    def _beat(self) -> None:
        self._stalls = 0
        self._heartbeat = self._reactor.callLater(HEARTBEAT_SECONDS, self._beat)
