"""Keeping a daemon's copy of the claims fresh, whoever changes the file."""

import sqlite3
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeVar

from twisted.internet.defer import ensureDeferred
from twisted.internet.interfaces import IDelayedCall

from nimd.admin import changes
from nimd.core.names.keys import Claims
from nimd.core.recorder import RecordsUnavailable
from nimd.records.store import Store
from nimd.records.tables import claims
from nimd.runtime.log import Log
from nimd.runtime.timers import Clock, cancel

T = TypeVar("T")

POLL_SECONDS = 0.5
#: By this long after a change, every daemon that shares the file has seen it.
SPREAD_SECONDS = POLL_SECONDS + 0.25


class _Revision(NamedTuple):
    number: int
    claims: Claims


class ClaimsCache:
    """Gives `adopt` the stored claims at the start, and again whenever they have changed."""

    def __init__(
        self, store: Store, clock: Clock, log: Log, adopt: Callable[[Claims], None]
    ) -> None:
        self._store = store
        self._clock = clock
        self._log = log
        self._adopt = adopt
        self._number = 0
        #: None unless it is running.
        self._timer: IDelayedCall | None = None

    def start(self) -> None:
        """Blocks, so that no client is served without them. Raises `RecordsUnavailable`."""
        self._take(self._store.read_now(self._read))
        self._timer = self._clock.callLater(POLL_SECONDS, self._poll)

    def stop(self) -> None:
        cancel(self._timer)
        self._timer = None

    async def write(self, job: Callable[[sqlite3.Connection], T]) -> T:
        """As `Store.write`, with what the job does to the claims in force when it returns."""
        outcome, revision = await self._store.write(lambda db: (job(db), self._read(db)))
        self._take(revision)
        return outcome

    def _poll(self) -> None:
        ensureDeferred(self._refresh())

    async def _refresh(self) -> None:
        before = self._number
        try:
            with suppress(RecordsUnavailable):  # The claims in hand hold until it can be read.
                revision = await self._store.read(self._read)
                # A write of our own may have overtaken this read.
                if revision and self._number == before:
                    self._log.info("admin: the claimed names have been changed in the results file")
                    self._take(revision)
        finally:
            if self._timer is not None:
                self._timer = self._clock.callLater(POLL_SECONDS, self._poll)

    def _read(self, db: sqlite3.Connection) -> _Revision | None:
        """Away from the reactor. With nothing new, it reads one row."""
        number = claims.revision(db)
        # 0 after a claim is a new file at the path, which is about to be given the old one's.
        if number in (0, self._number):
            return None
        return _Revision(number, Claims(changes.stored_claims(db)))

    def _take(self, revision: _Revision | None) -> None:
        if revision:
            self._number = revision.number
            self._adopt(revision.claims)
