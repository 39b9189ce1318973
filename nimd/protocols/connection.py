"""What every connection shares: reading in order and fairly, limits, and closing well."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

from twisted.internet.interfaces import (
    IDelayedCall,
    IHalfCloseableProtocol,
    IPushProducer,
)
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from zope.interface import implementer

from nimd.core.match import Match
from nimd.core.player import Player
from nimd.protocols import sockets
from nimd.protocols.framing import FrameError, Parser
from nimd.protocols.limits import Disconnect
from nimd.runtime.timers import cancel

if TYPE_CHECKING:
    from nimd.protocols.factory import LobbyFactory

#: A connection may have this many messages handled in this many seconds; the rest wait.
BURST_MESSAGES, BURST_SECONDS = 128, 0.05
BYTES_A_MESSAGE = 1024
#: With this much input waiting, the socket is left unread.
MAX_INPUT_HELD = 16 * 1024
MAX_REFUSALS_LOGGED = 100


@implementer(IHalfCloseableProtocol, IPushProducer)
class Connection(Protocol, Player):
    """One client, who is also a player in the lobby.

    Input can be *held*: while a result is being stored, say. Held input, and a half-close behind
    it, is acted on afterwards, so a client sees the same replies however its bytes were timed.
    """

    #: How long a closing connection waits for the client to hang up.
    linger_seconds: ClassVar[float] = 5

    transport: Any
    _resuming: IDelayedCall | None = None
    _resting: IDelayedCall | None = None
    _burst_began = 0.0
    _refusals = 0

    def __init__(self, factory: LobbyFactory) -> None:
        self.lobby = factory.lobby
        self.limiter = factory.limiter
        self._unlocated = factory.proxied
        self.closing = self._paused = self._hung_up = False
        self._buffer = b""
        self._holds: tuple[object, ...] = ()
        self._credit = BURST_MESSAGES

    # What each protocol supplies, beside `dataReceived` and the events of a `Player`

    def bad_frame(self, error: FrameError) -> None:
        """Answer bytes that are not a message, and close."""
        raise NotImplementedError

    def disconnect(self, why: Disconnect) -> None:
        """Say why in the protocol's own words, and close."""
        raise NotImplementedError

    # Opening

    def connectionMade(self) -> None:
        sockets.tune_transport(self.transport)
        if self._unlocated:
            sockets.pass_on_half_close(self.transport, self)
        self.transport.registerProducer(self, True)
        address = self._find_peer()
        if self.limiter.admit(self, None if self._unlocated else address):
            self.lobby.log.info(f"{self.peer} connected")

    def _find_peer(self) -> str | None:
        """Name the peer for the log, and return its address if it has one."""
        address, words = sockets.describe(self.transport.getPeer())
        self.peer = f"{self.label} {words}"
        return address

    def greeted(self) -> None:
        """The client has joined the lobby, so its handshake is done."""
        self.limiter.greeted(self)
        self.lobby.log.info(f"{self.peer} is {self.name}")

    @property
    def playing(self) -> bool:
        return self.match is not None

    # Reading

    def read(self, data: bytes, parse: Parser[object], handle: Callable[[Any], None]) -> None:
        """Add `data` to what has arrived, and hand each whole message to `handle`."""
        if self.closing or (self._unlocated and not self._locate()):
            return
        self._buffer += data
        try:
            while self._buffer and not self._holds:
                try:
                    message, self._buffer = parse(self._buffer)
                except FrameError as error:
                    self.bad_frame(error)
                    return
                if message is None:
                    # It will all be parsed again, so a long message pays for trickling in.
                    self._credit -= len(self._buffer) // BYTES_A_MESSAGE
                else:
                    handle(message)
                    self._credit -= 1
                if self._credit <= 0:
                    self._rest()
                if message is None:
                    break
        except Exception:
            self.blame_bug()
        if self._holds:
            self._pause(len(self._buffer) > MAX_INPUT_HELD)
        elif self._hung_up:
            self.close()
        elif self._paused:
            self._pause(False)

    def spend(self, messages: int) -> None:
        """Count a costly request as this many more messages."""
        self._credit -= messages

    def hold(self, reason: object) -> None:
        self._holds += (reason,)

    def release(self, reason: object) -> None:
        self._holds = tuple(held for held in self._holds if held != reason)
        if not (self._holds or self.closing) and (self._buffer or self._hung_up):
            # Not at once: this may be the middle of an event that others have yet to hear.
            cancel(self._resuming)
            self._resuming = self.lobby.clock.callLater(0, self.dataReceived, b"")

    def check_presence(self) -> None:
        if not self._holds and sockets.has_hung_up(self.transport):
            self.close()

    def decided(self, match: Match) -> None:
        self.hold(match)

    def _locate(self) -> bool:
        self._unlocated = False
        return self.limiter.locate(self, self._find_peer())

    def _rest(self) -> None:
        now = self.lobby.clock.seconds()
        wait = min(max(self._burst_began + BURST_SECONDS - now, 0), BURST_SECONDS)
        self._credit, self._burst_began = BURST_MESSAGES, now + wait
        if not self.closing:
            self.hold("rest")
            self._resting = self.lobby.clock.callLater(wait, self.release, "rest")

    def _pause(self, paused: bool) -> None:
        if paused != self._paused:
            self._paused = paused
            if paused:
                self.transport.pauseProducing()
            else:
                self.transport.resumeProducing()

    def refused(self, code: object, cause: object) -> None:
        """Count and log a refusal, with its actual cause."""
        self.limiter.refusals[self.label, str(code)] += 1
        self.remark(f"refused with {code}: {cause}")

    def remark(self, words: str) -> None:
        """Log something that a client can cause at will, but only so many times."""
        self._refusals += 1
        who = f"{self.peer} ({self.name})" if self.name else self.peer
        if self._refusals <= MAX_REFUSALS_LOGGED:
            self.lobby.log.info(f"{who} {words}")
        if self._refusals == MAX_REFUSALS_LOGGED:
            self.lobby.log.warn(f"{who}: further refusals will not be logged")

    # Closing

    def close(self) -> None:
        """Leave the lobby, and close once the client has everything that was written.

        Closing a socket with unread input sends a reset, which can destroy the last message. So
        only the sending side is closed, and input is discarded until the client hangs up.
        """
        if self.closing:
            return
        self._pause(False)
        self._finish()
        self.limiter.closing(self, self.linger_seconds)
        self.transport.unregisterProducer()
        if self._hung_up or not sockets.can_half_close(self.transport):
            self.transport.loseConnection()
        else:
            self.transport.loseWriteConnection()

    def abort(self) -> None:
        # The lobby is left in `connectionLost`, on a later turn: this may be inside an event.
        self.closing, self._buffer = True, b""
        self.transport.abortConnection()

    def blame_bug(self) -> None:
        """End this connection, and no other, over the exception that is being handled."""
        self.lobby.log.bug(f"{self.peer}: closed by a bug")
        self.lobby.expel(self)

    def crashed(self) -> None:
        try:
            if not self.closing:
                self.disconnect(Disconnect.BUG)
        finally:
            self.close()

    def readConnectionLost(self) -> None:
        self._hung_up = True
        if self.closing:
            self.transport.loseConnection()
        elif not self._holds:
            self.dataReceived(b"")

    def writeConnectionLost(self) -> None:
        pass

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.limiter.gone(self)
        self.lobby.log.info(f"{self.peer} disconnected")
        self._finish()

    def _finish(self) -> None:
        self.closing, self._buffer, self._holds = True, b"", ()
        if self._resuming or self._resting:
            cancel(self._resuming)
            cancel(self._resting)
        self.lobby.leave(self)

    # The transport asks its producer to pause once 64 KiB of output is unsent.

    def pauseProducing(self) -> None:
        if not self.closing:
            self.lobby.log.warn(f"{self.peer} cut off: it does not read what it is sent")
            self.abort()

    def resumeProducing(self) -> None:
        pass

    def stopProducing(self) -> None:
        pass
