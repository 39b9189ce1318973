"""What is read about a tournament, read once for however many want it."""

from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

from twisted.internet.defer import Deferred, ensureDeferred
from twisted.python.failure import Failure

from nimd.core.lobby import Lobby
from nimd.tournaments.director import MAX_RUNNING

T = TypeVar("T")

#: Less than the time between a feed's readings, so that each of those is a new one.
FRESH_SECONDS = 0.8

#: A tournament's id, and how many names had been forgotten: one more makes a reading useless.
Key = tuple[int, int]


class ReportCache(Generic[T]):
    """What `read` gave lately for a few tournaments, and who is waiting for it to give more."""

    def __init__(
        self,
        lobby: Lobby,
        read: Callable[[int], Coroutine[Any, Any, T]],
        keep: Callable[[T], bool] = lambda value: True,
    ) -> None:
        self._lobby = lobby
        self._read = read
        self._keep = keep
        #: Each with the time until which it is fresh.
        self._kept: dict[Key, tuple[T, float]] = {}
        self._waiting: dict[Key, list[Deferred[T]]] = {}

    async def of(self, id: int) -> T:
        """Raises whatever `read` does."""
        now, key = self._lobby.clock.seconds(), (id, self._lobby.stats.names_forgotten)
        latest = [*self._kept.items()][-MAX_RUNNING:]
        self._kept = {kept: (value, until) for kept, (value, until) in latest if until > now}
        if key in self._kept:
            return self._kept[key][0]
        done: Deferred[T] = Deferred()
        if key in self._waiting:
            self._waiting[key].append(done)
        else:
            self._waiting[key] = [done]
            ensureDeferred(self._read(id)).addBoth(self._share, key, now + FRESH_SECONDS)
        return await done

    def _share(self, outcome: T | Failure, key: Key, until: float) -> None:
        if not isinstance(outcome, Failure) and self._keep(outcome):
            self._kept[key] = outcome, until
        for done in self._waiting.pop(key):
            done.callback(outcome)
