"""The time allowed for a move. Nothing that one player does can run the other's time out.

- The player to move has `seconds`. Refused moves change nothing.
- When they offer a draw their time stands still, and the opponent has `seconds` to answer.
- When the opponent offers, the mover answers in their own time. An offer holds up their move, so
  one that comes late leaves them a third of `seconds`.
"""

from collections.abc import Callable

from twisted.internet.interfaces import IDelayedCall

from nimd.runtime.timers import Clock, cancel

GRACE_SHARE = 1 / 3


class MoveClock:
    """Calls `expire` when whoever owes a move or an answer has had their time."""

    #: The mover's time, while it stands still.
    banked: float | None = None
    _timer: IDelayedCall | None = None

    def __init__(self, clock: Clock, seconds: float, expire: Callable[[], None]) -> None:
        self.seconds = seconds
        self._clock = clock
        self._expire = expire
        self.allow(seconds)

    @property
    def seconds_left(self) -> float:
        return max(self._due - self._clock.seconds(), 0)

    def next_move(self) -> None:
        # The timer is left to fire early and be set again, which is cheaper than moving it.
        self._due: float = self._clock.seconds() + self.seconds

    def offered(self, *, by_mover: bool) -> None:
        if by_mover:
            self.banked = self.seconds_left
            self.allow(self.seconds)
        else:
            self.allow(max(self.seconds_left, self.seconds * GRACE_SHARE))

    def declined(self) -> None:
        if self.banked is not None:
            self.allow(self.banked)
            self.banked = None

    def allow(self, seconds: float) -> None:
        """Run out this long from now."""
        self.stop()
        self._due = self._clock.seconds() + seconds
        self._timer = self._clock.callLater(seconds, self._check, False)

    def stop(self) -> None:
        cancel(self._timer)

    def _check(self, overdue: bool) -> None:
        left = self.seconds_left
        if overdue and not left:
            self._expire()
        else:
            # Timers run before sockets are read. One more turn lets in a move that came in time.
            self._timer = self._clock.callLater(left, self._check, not left)
