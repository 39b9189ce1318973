"""Who may stay connected: the limits that hold across every listener."""

from collections import Counter
from collections.abc import Iterator
from enum import Enum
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
    KICKED = "The host has put you out."

    def __str__(self) -> str:
        return self.value


class Limited(Protocol):
    """What the limiter needs of a connection."""

    @property
    def playing(self) -> bool: ...

    def disconnect(self, why: Disconnect) -> None:
        """Say why in the protocol's own words, and close."""

    def abort(self) -> None:
        """Drop the connection now."""


class ConnectionLimiter:
    """Caps the number of connections, and the time that each takes to begin and to end.

    A connection is admitted, then lingering, then gone. One that is refused starts at lingering.
    """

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
        #: The address that each is counted against.
        self.admitted: dict[Limited, str | None] = {}
        self._by_address: Counter[str] = Counter()
        self.handshakes: Deadlines[Limited] = Deadlines(
            clock, handshake_timeout, lambda connection: connection.disconnect(Disconnect.TIMEOUT)
        )
        #: Those that are closing, each with the deadlines that it is among.
        self._lingering: dict[Limited, Deadlines[Limited]] = {}
        self._deadlines: dict[float, Deadlines[Limited]] = {}
        self._emptied: Deferred[None] | None = None

    def __iter__(self) -> Iterator[Limited]:
        """Every connection, closing ones included, as they stand now."""
        return iter([*self.admitted, *self._lingering])

    @property
    def near_limit(self) -> bool:
        """Whether the next connection will cut off one that is closing."""
        return (
            self.max_connections is not None
            and self.count() >= self.max_connections + MAX_EXTRA_CLOSING
        )

    def admit(self, connection: Limited, address: str | None) -> bool:
        """Let a connection in and start its handshake's deadline, or refuse it."""
        if self.max_connections is not None and len(self.admitted) >= self.max_connections:
            connection.disconnect(Disconnect.FULL)
            let_in = False
        else:
            self.admitted[connection] = None
            self.handshakes.add(connection)
            let_in = self.locate(connection, address)
        self._make_room()
        return let_in

    def locate(self, connection: Limited, address: str | None) -> bool:
        """Count an admitted connection against its address, or refuse it."""
        if self._max_per_address is None or address is None:
            return True
        if self._by_address[address] >= self._max_per_address:
            connection.disconnect(Disconnect.FULL)
            return False
        self.readmit(connection, address)
        return True

    def readmit(self, connection: Limited, address: str | None) -> None:
        """Count a connection whatever the limits say, as when an earlier process let it in."""
        self.admitted[connection] = address
        if address is not None:
            self._by_address[address] += 1

    def greeted(self, connection: Limited) -> None:
        self.handshakes.discard(connection)

    def linger(self, connection: Limited, seconds: float) -> None:
        """Free a connection's place, and cut it off unless it is gone in `seconds`."""
        if seconds not in self._deadlines:
            self._deadlines[seconds] = Deadlines(self._clock, seconds, self._cut_off)
        deadlines = self._lingering[connection] = self._deadlines[seconds]
        deadlines.add(connection)
        self._release(connection)

    def gone(self, connection: Limited) -> None:
        if connection in self._lingering:
            self._lingering.pop(connection).discard(connection)
        else:
            self._release(connection)
        if self._emptied is not None and not self.count():
            emptied, self._emptied = self._emptied, None
            emptied.callback(None)

    def count(self) -> int:
        """Open connections, closing ones included."""
        return len(self.admitted) + len(self._lingering)

    def disconnect_idle(self) -> None:
        for connection in list(self.admitted):
            if not connection.playing:
                connection.disconnect(Disconnect.STOPPING)

    def abort_all(self) -> None:
        for connection in self:
            connection.abort()

    def when_empty(self) -> Deferred[None]:
        if not self.count():
            return succeed(None)
        self._emptied = Deferred()
        return self._emptied

    def _release(self, connection: Limited) -> None:
        if connection in self.admitted:
            self.handshakes.discard(connection)
            if (address := self.admitted.pop(connection)) is not None:
                self._by_address[address] -= 1
                if not self._by_address[address]:
                    del self._by_address[address]

    def _make_room(self) -> None:
        """A closing connection still holds a descriptor, so the oldest makes way for a new one."""
        if self.max_connections and self.count() > self.max_connections + MAX_EXTRA_CLOSING:
            most = max(self._deadlines.values(), key=len)
            self._cut_off(next(iter(most)))

    def _cut_off(self, connection: Limited) -> None:
        self._lingering.pop(connection).discard(connection)
        connection.abort()
