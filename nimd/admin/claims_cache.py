"""The daemon's copy of the claims. It polls, since other processes can change the file."""

import sqlite3
from collections.abc import Callable
from typing import TypeVar, cast

from twisted.internet.defer import ensureDeferred
from twisted.internet.interfaces import IReactorTime
from twisted.internet.task import LoopingCall

from nimd.admin import changes
from nimd.core.names.keys import Claims
from nimd.core.recorder import RecordsUnavailable
from nimd.records.store import Store
from nimd.records.tables import claims
from nimd.runtime.log import Log
from nimd.runtime.timers import Clock

T = TypeVar("T")

POLL_SECONDS = 0.5
#: By this long after a change, every daemon that shares the file has seen it.
SPREAD_SECONDS = POLL_SECONDS + 0.25


_Revision = tuple[int, Claims]


class ClaimsCache:
    """Calls `on_change` with the stored claims at the start, and whenever they change."""

    def __init__(
        self, store: Store, clock: Clock, log: Log, on_change: Callable[[Claims], None]
    ) -> None:
        self._store = store
        self._clock = clock
        self._log = log
        self._on_change = on_change
        self._number = 0
        self._poll: LoopingCall | None = None

    def start(self) -> None:
        """Blocks until the claims are loaded. Raises `RecordsUnavailable`."""
        self._apply(self._store.read_now(self._read))
        self._poll = LoopingCall(lambda: ensureDeferred(self._refresh()))
        self._poll.clock = cast(IReactorTime, self._clock)
        self._poll.start(POLL_SECONDS, now=False)

    def stop(self) -> None:
        if self._poll and self._poll.running:
            self._poll.stop()

    async def write(self, job: Callable[[sqlite3.Connection], T]) -> T:
        """As `Store.write`, but any change to the claims is applied before it returns."""
        outcome, revision = await self._store.write(lambda db: (job(db), self._read(db)))
        self._apply(revision)
        return outcome

    async def _refresh(self) -> None:
        before = self._number
        try:
            revision = await self._store.read(self._read)
            # If one of our own writes finished meanwhile, this read is stale.
            if revision and self._number == before:
                self._log.info("admin: the claimed names have been changed in the results file")
                self._apply(revision)
        except RecordsUnavailable:
            pass  # Keep the cached claims until the file can be read again.
        except Exception:  # It would stop the LoopingCall.
            self._log.exception("a bug while refreshing the claimed names")

    def _read(self, db: sqlite3.Connection) -> _Revision | None:
        """Runs in the database thread. None, after reading one row, if nothing has changed."""
        number = claims.revision(db)
        # Revision 0 can be a replaced file, into which the store is about to copy the claims.
        if number in (0, self._number):
            return None
        return number, Claims(changes.stored_claims(db))

    def _apply(self, revision: _Revision | None) -> None:
        if revision:
            self._number, current = revision
            self._on_change(current)
