"""The daemon's TTT, for clients that take each read for one message and miss a second in it.

TCP keeps no boundaries between writes, so only time can separate two messages. Without a gap,
BEGN would follow WAIT at once, and a bot's move would follow the MOVD that it answers.
"""

from twisted.internet.interfaces import IDelayedCall

from nimd.core.lobby import Lobby
from nimd.protocols.connection import SocketState
from nimd.protocols.limits import ConnectionLimiter, Disconnect
from nimd.protocols.ttt import codec
from nimd.protocols.ttt.codec import Begin, Draw, Invalid
from nimd.protocols.ttt.server import TTTFactory, TTTProtocol
from nimd.runtime.timers import cancel

#: Clients are promised 100 ms between WAIT and BEGN. The rest allows for a WAIT that left late.
BEGIN_GAP_SECONDS = 0.12
GAP_SECONDS = 0.025


class PacedTTTProtocol(TTTProtocol):
    """Answers its client at once, and leaves a gap before any other message.

    Input is held while a message waits. So no more can wait than the opponent can cause unanswered
    (BEGN, MOVD, DRAW and OVER), and a restart begins only once they have been sent.
    """

    #: Nothing waits in a paused server, and the next one counts its gaps from its own start.
    transient = ("_waiting", "_timer", "_last_write", "_caught_up", "_close_after")

    def __init__(self, lobby: Lobby, limiter: ConnectionLimiter) -> None:
        super().__init__(lobby, limiter)
        #: Each frame, with the gap that goes before it.
        self._waiting: list[tuple[float, bytes]] = []
        self._timer: IDelayedCall | None = None
        #: When the last message was written, or will be if it is waiting.
        self._last_write = lobby.clock.seconds()
        #: Whether the client has sent something since then, and so has read it.
        self._caught_up = True
        self._close_after = False

    def _handle(self, message: codec.Message | codec.Unreadable) -> None:
        offered = self.match is not None and self.match.offer == 1 - self.seat
        self._caught_up = not offered or message in (Draw("A"), Draw("R"))
        if not self._caught_up:
            # The offer came while the client was at its prompt, and only now will it be read.
            self._last_write = self.lobby.clock.seconds()
        super()._handle(message)

    def _send(self, message: codec.Message) -> None:
        frame, now = codec.encode(message), self.lobby.clock.seconds()
        gap = 0 if self._caught_up else GAP_SECONDS
        if isinstance(message, Begin):
            gap = BEGIN_GAP_SECONDS
        self._caught_up = False
        self._last_write = max(now, self._last_write + gap)
        delay = self._last_write - now
        if not (delay or self._waiting):
            self.transport.write(frame)
            return
        if not self._waiting:
            self.inbox.hold("gap")
            self._timer = self.lobby.clock.callLater(delay, self._write_next)
        self._waiting.append((gap, frame))
        if not isinstance(message, Invalid):  # Or bad frames would buy a player time.
            self._give_back(delay)

    def _give_back(self, seconds: float) -> None:
        """A player is not charged for the time before they can know that it is their turn."""
        match = self.match
        if match and match.move_clock and match.to_act == self.seat:
            match.move_clock.extend(seconds)

    def _write_next(self) -> None:
        self.transport.write(self._waiting.pop(0)[1])
        if self._waiting:
            self._timer = self.lobby.clock.callLater(self._waiting[0][0], self._write_next)
        elif self._close_after:
            self.close()
        else:
            self._last_write = self.lobby.clock.seconds()
            self.inbox.release("gap")

    def disconnect(self, why: Disconnect) -> None:
        if not self._close_after:
            super().disconnect(why)

    def close(self) -> None:
        if self._waiting:
            self._close_after = True
            self.departed()  # Only the socket stays: the name is free, and any game is forfeited.
        else:
            super().close()

    def _stop_reading(self, state: SocketState) -> None:
        cancel(self._timer)
        self._waiting.clear()
        super()._stop_reading(state)


class PacedTTTFactory(TTTFactory):
    """Builds a `PacedTTTProtocol` for each client."""

    protocol = PacedTTTProtocol
