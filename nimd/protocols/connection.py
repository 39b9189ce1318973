"""The life of a client's socket, which is the same on every port.

    (awaiting the PROXY header ──▶) open ── close ──▶ closing ── the client hangs up ──▶ closed

Closing a socket with unread input sends a reset, which can destroy the last message. So a closing
connection has shut only its sending side, and discards input until the client hangs up or its
time to do so runs out.
"""

import functools
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, ClassVar, TypeVar

from twisted.internet.interfaces import IHalfCloseableProtocol, IPushProducer
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from zope.interface import implementer

from nimd.core.lobby import Lobby
from nimd.core.names import keys
from nimd.protocols import sockets
from nimd.protocols.framing import FrameError, Parser
from nimd.protocols.inbox import Inbox
from nimd.protocols.limits import ConnectionLimiter, Disconnect

M = TypeVar("M")
C = TypeVar("C", bound="Connection")

MAX_LINES_LOGGED = 100


class State(Enum):
    """Where a connection is in its life."""

    #: Behind the PROXY protocol, a client's address is not known until its first bytes.
    AWAITING_ADDRESS = auto()
    OPEN = auto()
    CLOSING = auto()
    CLOSED = auto()


# Speed: a member is slow to look up through its class.
AWAITING_ADDRESS, OPEN, CLOSING, CLOSED = State


def isolate_errors(receive: Callable[[C, bytes], None]) -> Callable[[C, bytes], None]:
    """For `dataReceived`: an exception is logged, and ends this connection and no other."""

    @functools.wraps(receive)
    def dataReceived(self: C, data: bytes) -> None:
        try:
            receive(self, data)
        except Exception:
            self.close_on_exception()

    return dataReceived


@implementer(IHalfCloseableProtocol, IPushProducer)
class Connection(Protocol):
    """One client's socket: admitted within the limits, read through an `Inbox`, and closed well."""

    #: The protocol, as the log and the metrics name it.
    label = ""
    #: How long a closing connection waits for the client to hang up.
    linger_seconds: ClassVar[float] = 5
    #: The attributes, all plain data, that a restart carries over. Snapshots store these names.
    carried: ClassVar[tuple[str, ...]] = ()

    transport: Any
    _lines_logged = 0

    def __init__(self, lobby: Lobby, limiter: ConnectionLimiter) -> None:
        self.lobby = lobby
        self.limiter = limiter
        self.inbox = Inbox(lobby.clock, self)
        self.state = OPEN
        self.address = ""

    # What each protocol supplies, beside `dataReceived`

    def bad_frame(self, error: FrameError) -> None:
        """Answer bytes that are not a message, and close."""
        raise NotImplementedError

    def disconnect(self, why: Disconnect) -> None:
        """Say why in the protocol's own words, and close."""
        raise NotImplementedError

    @property
    def playing(self) -> bool:
        """Whether a stopping server should let this connection stay for its game."""
        raise NotImplementedError

    def departed(self) -> None:
        """No more will be read or written. This may be called more than once."""

    # Opening and reading

    def connectionMade(self) -> None:
        sockets.tune_transport(self.transport)
        self.transport.registerProducer(self, True)
        host, self.address = sockets.describe(self.transport.getPeer())
        if self.state is AWAITING_ADDRESS:
            sockets.pass_on_half_close(self.transport, self)
            host = None
        if self.limiter.admit(self, host):
            self.lobby.log.info(f"{self.label} {self.address} connected")

    def next_message(self, parse: Parser[M]) -> M | None:
        """Take one message out of the inbox, or None if there is none to act on just now."""
        if self.state is not OPEN and not self._address_arrived():
            return None
        inbox = self.inbox
        if not (inbox.data or inbox.at_eof or inbox.paused):
            return None
        try:
            message = inbox.take(parse)
        except FrameError as error:
            self.bad_frame(error)
            return None
        if inbox.at_eof and message is None and not inbox.holds:
            self.close()  # It has had every reply that it earned before it half-closed.
        return message

    def _address_arrived(self) -> bool:
        if self.state is not AWAITING_ADDRESS:
            return False
        self.state = OPEN
        host, self.address = sockets.describe(self.transport.getPeer())
        return self.limiter.locate(self, host)

    # Logging

    @property
    def peer(self) -> str:
        return f"{self.label} {self.address}"

    def describe(self) -> str:
        return self.peer

    def refused(self, code: object, cause: object) -> None:
        """Count and log a refusal, with its actual cause."""
        self.lobby.stats.refusals[self.label, str(code)] += 1
        self.log_capped(f"refused with {code}: {cause}")

    def log_capped(self, words: str) -> None:
        """Log something that a client can cause at will, but only so many times."""
        self._lines_logged += 1
        if self._lines_logged <= MAX_LINES_LOGGED:
            self.lobby.log.info(f"{self.describe()} {keys.redact(words)}")
        if self._lines_logged == MAX_LINES_LOGGED:
            self.lobby.log.warn(f"{self.describe()}: further refusals will not be logged")

    # Closing

    @property
    def closing(self) -> bool:
        return self.state is CLOSING or self.state is CLOSED

    def close(self) -> None:
        """Close once the client has everything that was written."""
        if self.closing:
            return
        self._shut(CLOSING)
        self.departed()
        self.limiter.linger(self, self.linger_seconds)
        self.transport.unregisterProducer()
        if self.inbox.at_eof or not sockets.can_half_close(self.transport):
            self.transport.loseConnection()
        else:
            self.transport.loseWriteConnection()

    def abort(self) -> None:
        # `departed` is left to `connectionLost`, on a later turn: this may be inside an event.
        self._shut(CLOSING)
        self.transport.abortConnection()

    def close_on_exception(self) -> None:
        """End this connection over the exception that is being handled."""
        self.lobby.log.exception(f"{self.peer}: closed by a bug")
        self.crashed()

    def crashed(self) -> None:
        try:
            if not self.closing:
                self.disconnect(Disconnect.BUG)
        finally:
            self.close()

    def readConnectionLost(self) -> None:
        self.inbox.at_eof = True
        if self.closing:
            self.transport.loseConnection()
        else:
            self.dataReceived(b"")

    def writeConnectionLost(self) -> None:
        pass

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._shut(CLOSED)
        self.limiter.gone(self)
        self.lobby.log.info(f"{self.label} {self.address} disconnected")
        self.departed()

    def _shut(self, state: State) -> None:
        self.state = state
        self.inbox.close()

    # The transport asks its producer to pause once 64 KiB of output is unsent.

    def pauseProducing(self) -> None:
        if not self.closing:
            self.lobby.log.warn(f"{self.peer} cut off: it does not read what it is sent")
            self.abort()

    def resumeProducing(self) -> None:
        pass

    def stopProducing(self) -> None:
        pass
