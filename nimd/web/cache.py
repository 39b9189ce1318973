"""A short-lived cache of tournament reports, so that many requests share one query."""

from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

from twisted.internet.defer import Deferred, ensureDeferred
from twisted.python.failure import Failure

from nimd.core.lobby import Lobby
from nimd.tournaments.director import MAX_RUNNING

T = TypeVar("T")

#: Shorter than a feed's polling interval, so that every poll gets a new report.
FRESH_SECONDS = 0.8

#: A tournament's id and the count of forgotten names, so that forgetting a name expires the cache.
Key = tuple[int, int]


class ReportCache(Generic[T]):
    """Caches `read(id)` if `keep` approves. Callers share a read that is in progress."""

    def __init__(
        self,
        lobby: Lobby,
        read: Callable[[int], Coroutine[Any, Any, T]],
        keep: Callable[[T], bool] = lambda value: True,
    ) -> None:
        self._lobby = lobby
        self._read = read
        self._keep = keep
        #: Each report, with the time when it expires.
        self._cached: dict[Key, tuple[T, float]] = {}
        self._waiting: dict[Key, list[Deferred[T]]] = {}

    async def get(self, id: int) -> T:
        """Raises whatever `read` does."""
        now, key = self._lobby.clock.seconds(), (id, self._lobby.stats.names_forgotten)
        latest = [*self._cached.items()][-MAX_RUNNING:]
        self._cached = {kept: (value, until) for kept, (value, until) in latest if until > now}
        if key in self._cached:
            return self._cached[key][0]
        done: Deferred[T] = Deferred()
        if key in self._waiting:
            self._waiting[key].append(done)
        else:
            self._waiting[key] = [done]
            ensureDeferred(self._read(id)).addBoth(self._resolve, key, now + FRESH_SECONDS)
        return await done

    def _resolve(self, outcome: T | Failure, key: Key, until: float) -> None:
        if not isinstance(outcome, Failure) and self._keep(outcome):
            self._cached[key] = outcome, until
        for done in self._waiting.pop(key):
            done.callback(outcome)
