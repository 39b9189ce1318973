"""Bringing a server to rest, so that a snapshot has no half-done work to describe."""

from collections.abc import Callable
from typing import Any

from twisted.internet.task import deferLater

from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.protocols.connection import Connection, State
from nimd.protocols.limits import ConnectionLimiter, Disconnect
from nimd.protocols.player import PlayerConnection

LOOK_SECONDS = 0.01
#: Longer than a result or a query is waited for. Only a failing database takes any of it.
MAX_WAIT_SECONDS = 6


class Pause:
    """Holds every client's input and stops every move clock.

    The server is at rest once the results that were decided are stored and announced, and every
    request that had been taken is answered.
    """

    def __init__(
        self, lobby: Lobby, limiter: ConnectionLimiter, can_be_carried: Callable[[Connection], bool]
    ) -> None:
        self._lobby = lobby
        self._limiter = limiter
        self._can_be_carried = can_be_carried
        #: By the match and the point that it had reached, for a house bot may still move.
        self._seconds_left: dict[tuple[int, int, int | None], float] = {}

    async def come_to_rest(self) -> None:
        clock: Any = self._lobby.clock
        give_up = clock.seconds() + MAX_WAIT_SECONDS
        while busy := self._look():
            if clock.seconds() >= give_up:
                for connection in busy:
                    if isinstance(connection, Connection):
                        _send_away(connection)
                return
            await deferLater(clock, LOOK_SECONDS)

    def seconds_left(self, match: Match) -> float:
        """What a match's clock showed when it was stopped."""
        assert match.move_clock
        point = match.id, len(match.moves), match.offer
        return self._seconds_left.setdefault(point, match.move_clock.seconds_left)

    def lift(self) -> None:
        """Play on, after all."""
        for match in self._lobby.matches.values():
            if match.move_clock:
                match.move_clock.allow(self.seconds_left(match))
        for connection in connections_of(self._limiter):
            connection.inbox.release(self)

    def _look(self) -> list[Connection | Match]:
        """Stop whatever has not been stopped yet, and return what is still busy."""
        busy: list[Connection | Match] = []
        for connection in connections_of(self._limiter):
            if connection.closing:
                connection.departed()
                continue
            if self not in connection.inbox.holds:
                connection.inbox.hold(self)
            carried = self._can_be_carried(connection)
            if carried and connection.state is State.AWAITING_ADDRESS:
                connection.dataReceived(b"")  # Its PROXY header has come, and nothing after it.
            if not carried and isinstance(connection, PlayerConnection):
                _send_away(connection)
                busy.append(connection)
            elif len(connection.inbox.holds) > 1:
                busy.append(connection)
        for match in self._lobby.matches.values():
            if match.decided:
                busy.append(match)
            elif match.move_clock:
                self.seconds_left(match)
                match.move_clock.stop()
        return busy


def connections_of(limiter: ConnectionLimiter) -> list[Connection]:
    return [connection for connection in limiter if isinstance(connection, Connection)]


def _send_away(connection: Connection) -> None:
    """As at a stop: a game is aborted first, so that nobody loses it."""
    if isinstance(connection, PlayerConnection) and connection.match:
        connection.match.abort()
    elif not connection.closing:
        connection.disconnect(Disconnect.STOPPING)
