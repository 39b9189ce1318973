"""The time allowed for a move. Nothing that one player does can run the other's time out.

- The player to move has `seconds`. Refused moves change nothing.
- When they offer a draw their clock stops, and the opponent has `seconds` to answer.
- When the opponent offers, the mover answers in their own time. An offer delays their move, so
  they are left at least a third of `seconds`.
"""

from collections.abc import Callable

from twisted.internet.interfaces import IDelayedCall

from nimd.runtime.json_types import Json
from nimd.runtime.timers import Clock, cancel

GRACE_SHARE = 1 / 3


class MoveClock:
    """Calls `expire` when whoever owes a move or an answer has had their time."""

    #: The mover's time, while their clock is stopped for a draw offer.
    banked: float | None = None
    _timer: IDelayedCall | None = None
    _paused_at: float | None = None

    def __init__(self, clock: Clock, seconds: float, expire: Callable[[], None]) -> None:
        self.seconds = seconds
        self._clock = clock
        self._expire = expire
        self.allow(seconds)

    @property
    def seconds_left(self) -> float:
        now = self._clock.seconds() if self._paused_at is None else self._paused_at
        return min(max(self._due - now, 0), self.seconds)

    def next_move(self) -> None:
        # The timer is left to fire early and be set again, which is cheaper than moving it.
        self._due: float = self._clock.seconds() + self.seconds

    def extend(self, seconds: float) -> None:
        """Make up for a delay in telling the player whose time is running."""
        self._due += seconds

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
        """Expire this long from now."""
        self.stop()
        self._paused_at = None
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

    # Restarts

    #: The snapshot has `seconds_left` in their place.
    transient = ("_due", "_timer", "_paused_at")

    def pause(self) -> None:
        self.stop()
        if self._paused_at is None:
            self._paused_at = self._clock.seconds()

    def resume(self) -> None:
        self.allow(self.seconds_left)

    def snapshot(self) -> Json:
        return {"seconds": self.seconds, "left": self.seconds_left, "banked": self.banked}

    def restore(self, saved: Json) -> None:
        self.allow(saved["left"])
        self.banked = saved["banked"]
