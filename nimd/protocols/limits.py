"""Who may stay connected: the limits that hold across every listener."""

from collections import Counter
from enum import Enum
from itertools import chain
from typing import Protocol

from twisted.internet.defer import Deferred, succeed

from nimd.runtime.timers import Clock, Deadlines

HANDSHAKE_SECONDS = 300.0
#: Connections that are closing no longer count, and may go this far past `max_connections`.
MAX_EXTRA_CLOSING = 32


class Disconnect(Enum):
    """Why the server ends a connection when no game or message is at fault."""

    FULL = "The server is full."
    STOPPING = "The server is shutting down."
    TIMEOUT = "The time for a first message has run out."
    BUG = "The server has made an error."


class Guest(Protocol):
    @property
    def playing(self) -> bool: ...

    def disconnect(self, why: Disconnect) -> None:
        """Say why in the protocol's own words, and close."""

    def abort(self) -> None:
        """Drop the connection now."""


class ConnectionLimiter:
    """A guest is admitted, then closing, then gone; one that is refused starts at closing."""

    def __init__(
        self,
        clock: Clock,
        max_connections: int | None = None,
        max_per_address: int | None = None,
        handshake_timeout: float = HANDSHAKE_SECONDS,
    ) -> None:
        self._clock = clock
        self.max_connections = max_connections
        self._max_per_address = max_per_address
        #: Admitted guests, with the address that each is counted against.
        self.guests: dict[Guest, str | None] = {}
        self._by_address: Counter[str] = Counter()
        self._strangers: Deadlines[Guest] = Deadlines(
            clock, handshake_timeout, lambda guest: guest.disconnect(Disconnect.TIMEOUT)
        )
        self._closing: dict[float, Deadlines[Guest]] = {}
        self._emptied: list[Deferred[None]] = []
        #: The TCP port of each way in, for telling people where to connect.
        self.ports: dict[str, int] = {}
        #: Refusals so far, by protocol and code.
        self.refusals: Counter[tuple[str, str]] = Counter()

    @property
    def crowded(self) -> bool:
        """Whether the next connection will cut off one that is closing."""
        return (
            self.max_connections is not None
            and self.count() >= self.max_connections + MAX_EXTRA_CLOSING
        )

    def admit(self, guest: Guest, address: str | None) -> bool:
        """Let a guest in and start its handshake's deadline, or turn it away."""
        if self.max_connections is not None and len(self.guests) >= self.max_connections:
            guest.disconnect(Disconnect.FULL)
            admitted = False
        else:
            self.guests[guest] = None
            self._strangers.add(guest)
            admitted = self.locate(guest, address)
        self._make_room()
        return admitted

    def locate(self, guest: Guest, address: str | None) -> bool:
        """Count an admitted guest against its address, or turn it away."""
        if self._max_per_address is None or address is None:
            return True
        if self._by_address[address] >= self._max_per_address:
            guest.disconnect(Disconnect.FULL)
            return False
        self._by_address[address] += 1
        self.guests[guest] = address
        return True

    def greeted(self, guest: Guest) -> None:
        self._strangers.discard(guest)

    def closing(self, guest: Guest, seconds: float) -> None:
        """Free a guest's place, and cut it off unless it is gone in `seconds`."""
        if seconds not in self._closing:
            self._closing[seconds] = Deadlines(self._clock, seconds, lambda late: late.abort())
        self._closing[seconds].add(guest)
        self._release(guest)

    def gone(self, guest: Guest) -> None:
        self._release(guest)
        for closing in self._closing.values():
            closing.discard(guest)
        while self._emptied and not self.count():
            self._emptied.pop().callback(None)

    def count(self) -> int:
        """Open connections, closing ones included."""
        return len(self.guests) + sum(map(len, self._closing.values()))

    def disconnect_idle(self) -> None:
        for guest in list(self.guests):
            if not guest.playing:
                guest.disconnect(Disconnect.STOPPING)

    def abort_all(self) -> None:
        for guest in list(chain(self.guests, *self._closing.values())):
            guest.abort()

    def when_empty(self) -> Deferred[None]:
        if not self.count():
            return succeed(None)
        self._emptied.append(Deferred())
        return self._emptied[-1]

    def _release(self, guest: Guest) -> None:
        if guest in self.guests:
            self._strangers.discard(guest)
            if (address := self.guests.pop(guest)) is not None:
                self._by_address[address] -= 1
                if not self._by_address[address]:
                    del self._by_address[address]

    def _make_room(self) -> None:
        """A closing connection still holds a descriptor, so the oldest makes way for a new one."""
        if self.max_connections and self.count() > self.max_connections + MAX_EXTRA_CLOSING:
            closing = max(self._closing.values(), key=len)
            oldest = next(iter(closing))
            closing.discard(oldest)
            oldest.abort()
