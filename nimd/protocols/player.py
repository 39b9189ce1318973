"""Where a socket meets the lobby."""

from typing import ClassVar

from nimd.core.match import Match
from nimd.core.player import GONE, Player
from nimd.protocols import sockets
from nimd.protocols.connection import MAX_LINES_LOGGED, Connection
from nimd.protocols.framing import quote_frame
from nimd.protocols.limits import Disconnect
from nimd.runtime.json_types import Json


class PlayerConnection(Connection, Player):
    """A connection that is itself a player, and leaves the lobby when it closes.

    Each game protocol subclasses this, turns messages into calls on the lobby or its match, and
    turns the events of a `Player` back into bytes.
    """

    #: The bytes that the protocol skips between frames.
    separators: ClassVar[bytes] = b""

    def greeted(self) -> None:
        """The client has joined the lobby, so its handshake is done."""
        self.limiter.greeted(self)
        self.lobby.log.info(f"{self.label} {self.address} is {self.name}")

    def describe(self) -> str:
        return f"{self.peer} ({self.name})" if self.name else self.peer

    def refused(self, code: object, cause: object, sent: str = "") -> None:
        """Quote the frame that was refused, unless the cause is a `Disconnect` and not a frame.

        `sent` is the error as the client reads it, if that is more than the code.
        """
        if not isinstance(cause, Disconnect):
            frame = self.quote_last_frame()
            if contest := self.match.contest if self.match else self.reserved_by:
                after = f" (sent {frame})" if frame else ""
                contest.record_refusal(self.name, f"{sent or code}: {cause}{after}")
            cause = f"{frame}: {cause}"
        super().refused(code, cause)

    def quote_last_frame(self) -> str:
        if self._lines_logged >= MAX_LINES_LOGGED:
            return ""  # It would not be logged, and looking for keys in a flood is slow.
        frame = self.inbox.last_frame.lstrip(self.separators)
        return quote_frame(frame, self.lobby.names.claims)

    @property
    def playing(self) -> bool:
        return self.match is not None

    def departed(self) -> None:
        if self.state is not GONE:
            self.lobby.leave(self)

    def close_on_exception(self) -> None:
        self.lobby.log.exception(f"{self.peer}: closed by a bug")
        self.lobby.expel(self)

    def check_presence(self) -> None:
        if not self.inbox.holds and sockets.has_hung_up(self.transport):
            self.close()

    def decided(self, match: Match) -> None:
        # Hold input until the result is told, unless the client is playing in another game.
        if self.match is None or self.match is match:
            self.inbox.hold(match)

    def kicked(self) -> None:
        self.disconnect(Disconnect.KICKED)

    def snapshot(self) -> Json:
        own = {"name": self.name, "observing": [match.id for match in self.observing]}
        return super().snapshot() | ({} if self.closing else own)
