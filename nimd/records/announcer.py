"""When players may hear a result: once it is stored, or once the database has had its chance."""

from collections.abc import Callable
from enum import Enum, auto

from nimd.runtime.log import Log
from nimd.runtime.timers import Clock, Deadlines

#: A result that is not stored by now is announced anyway.
TIMEOUT_SECONDS = 0.9


class Health(Enum):
    """How the database is doing."""

    GOOD = auto()
    #: A commit has failed, and results wait for the retries.
    FAILING = auto()
    #: A result has waited in vain, so later ones wait only for the next attempt.
    DOWN = auto()


class Announcer:
    """Holds back each result's announcement, and logs an outage once."""

    def __init__(self, path: str, clock: Clock, log: Log) -> None:
        self._path = path
        self._log = log
        self._health = Health.GOOD
        #: By the result's place in the backlog, for a game's id can collide.
        self._held: dict[int, tuple[int, Callable[[], None]]] = {}
        self._timeouts: Deadlines[int] = Deadlines(clock, TIMEOUT_SECONDS, self._timed_out)

    def hold(self, place: int, id: int, announce: Callable[[], None]) -> None:
        self._held[place] = id, announce
        self._timeouts.add(place)

    def stored(self, places: range, *, caught_up: bool) -> None:
        if caught_up and self._health is not Health.GOOD:
            self._health = Health.GOOD
            self._log.warn("results are being stored again")
        for place in places:
            self._release(place)

    def failed(self, why: str) -> None:
        if self._health is Health.GOOD:
            self._health = Health.FAILING
            self._log.error(f"cannot store results in {self._path}: {why}; they wait in memory")
        elif self._health is Health.DOWN:
            self.release_all()

    def release_all(self) -> None:
        for place in list(self._held):
            self._release(place)

    def _timed_out(self, place: int) -> None:
        if self._health is Health.GOOD:
            self.failed("the database is too slow")
        self._health = Health.DOWN
        self._release(place)

    def _release(self, place: int) -> None:
        if place in self._held:
            id, announce = self._held.pop(place)
            self._timeouts.discard(place)
            try:
                announce()
            except Exception:
                self._log.exception(f"game {id}: a bug while announcing the result")
