"""Timers that many things can share, and the clock that is used when none is passed in."""

import sys
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any, Generic, Protocol, TypeVar

from twisted.internet import task
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall

T = TypeVar("T")


class Clock(Protocol):
    """The part of a reactor, or of `task.Clock`, that tells and waits for the time."""

    def seconds(self) -> float: ...

    def callLater(self, delay: float, callable: Callable[..., Any], *args: Any) -> IDelayedCall: ...


class AmbientClock:
    """The global reactor if there is one. It installs none; without one, timers never fire."""

    def seconds(self) -> float:
        now: float = _global_reactor().seconds()
        return now

    def callLater(self, delay: float, callable: Callable[..., Any], *args: Any) -> IDelayedCall:
        call: IDelayedCall = _global_reactor().callLater(delay, callable, *args)
        return call


def _global_reactor() -> Any:
    if reactor := sys.modules.get("twisted.internet.reactor"):
        return reactor
    idle = task.Clock()
    idle.advance(time.time())
    return idle


def cancel(call: IDelayedCall | None) -> None:
    if call is not None and call.active():
        call.cancel()


class Deadlines(Generic[T]):
    """Calls `expire(thing)` a fixed time after `add(thing)`, unless it is discarded first.

    Equal waits expire in the order they began, so one timer serves them all. That costs far less
    time and memory than a timer for each connection.
    """

    def __init__(self, clock: Clock, seconds: float, expire: Callable[[T], object]) -> None:
        self._clock = clock
        self._seconds = seconds
        self._expire = expire
        self._due: OrderedDict[T, float] = OrderedDict()
        self._sorted = True
        self._timer: IDelayedCall | None = None

    def __len__(self) -> int:
        return len(self._due)

    def __iter__(self) -> Iterator[T]:
        """Oldest first."""
        return iter(self._due)

    def add(self, thing: T, seconds: float | None = None) -> None:
        """`seconds` is what is left of a wait that began in an earlier process."""
        if seconds is None:
            self._due.setdefault(thing, self._clock.seconds() + self._seconds)
            if self._timer is None:
                self._timer = self._clock.callLater(self._seconds, self._fire)
        else:
            self._due[thing] = self._clock.seconds() + min(seconds, self._seconds)
            self._sorted = False
            cancel(self._timer)
            self._timer = self._clock.callLater(0, self._fire)

    def seconds_left(self, thing: T) -> float | None:
        return self._due[thing] - self._clock.seconds() if thing in self._due else None

    def discard(self, thing: T) -> None:
        self._due.pop(thing, None)
        if not self._due and self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _fire(self) -> None:
        # One at a time, and the timer is set again first, so that an exception delays no other.
        self._timer = None
        if not self._sorted:
            self._due = OrderedDict(sorted(self._due.items(), key=lambda item: item[1]))
            self._sorted = True
        thing, due = next(iter(self._due.items()))
        now = self._clock.seconds()
        if due <= now:
            del self._due[thing]
        if self._due:
            wait = max(next(iter(self._due.values())) - now, 0)
            self._timer = self._clock.callLater(wait, self._fire)
        if due <= now:
            self._expire(thing)


def within(clock: Clock, seconds: float, event: Deferred[Any]) -> Deferred[bool]:
    """Whether `event` fires in time. It is not cancelled if late, and it keeps its outcome."""
    in_time: Deferred[bool] = Deferred()
    timer = clock.callLater(seconds, in_time.callback, False)

    def fired(outcome: T) -> T:
        if timer.active():
            timer.cancel()
            in_time.callback(True)
        return outcome

    event.addBoth(fired)
    return in_time
