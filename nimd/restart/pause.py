"""Pausing the daemon, so that a snapshot has no half-done work to describe."""

from collections.abc import Callable
from typing import Any

from twisted.internet.task import deferLater

from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.protocols.connection import AWAITING_ADDRESS, Connection
from nimd.protocols.limits import ConnectionLimiter, Disconnect
from nimd.protocols.player import PlayerConnection

POLL_SECONDS = 0.01
#: Longer than the wait for a result or a query. Only a failing database uses much of it.
MAX_WAIT_SECONDS = 6


class Pause:
    """Holds every client's input and pauses every move clock."""

    def __init__(
        self, lobby: Lobby, limiter: ConnectionLimiter, can_detach: Callable[[Connection], bool]
    ) -> None:
        self._lobby = lobby
        self._limiter = limiter
        self._can_detach = can_detach

    async def begin(self) -> None:
        """Return once every decided game is announced, and every request in hand is answered."""
        clock: Any = self._lobby.clock
        deadline = clock.seconds() + MAX_WAIT_SECONDS
        while busy := self._pause_all():
            if clock.seconds() >= deadline:
                for connection in busy:
                    if isinstance(connection, Connection):
                        _disconnect(connection)
                return
            await deferLater(clock, POLL_SECONDS)

    def cancel(self) -> None:
        for match in self._lobby.matches.values():
            if match.move_clock:
                match.move_clock.resume()
        for connection in connections_of(self._limiter):
            connection.inbox.release(self)

    def _pause_all(self) -> list[Connection | Match]:
        """Pause whatever is not paused yet, and return what is still busy."""
        busy: list[Connection | Match] = []
        for connection in connections_of(self._limiter):
            if connection.closing:
                connection.departed()
                continue
            if self not in connection.inbox.holds:
                connection.inbox.hold(self)
            detachable = self._can_detach(connection)
            if detachable and connection.socket_state is AWAITING_ADDRESS:
                connection.dataReceived(b"")  # Its PROXY header has come, and nothing after it.
            if not detachable and isinstance(connection, PlayerConnection):
                _disconnect(connection)
                busy.append(connection)
            elif len(connection.inbox.holds) > 1:
                busy.append(connection)
        for match in self._lobby.matches.values():
            if match.decided:
                busy.append(match)
            elif match.move_clock:
                match.move_clock.pause()
        return busy


def connections_of(limiter: ConnectionLimiter) -> list[Connection]:
    return [connection for connection in limiter if isinstance(connection, Connection)]


def _disconnect(connection: Connection) -> None:
    """As at a stop: a game is aborted first, so that nobody loses it."""
    if isinstance(connection, PlayerConnection) and connection.match:
        connection.match.abort()
    elif not connection.closing:
        connection.disconnect(Disconnect.STOPPING)
