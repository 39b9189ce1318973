"""The life of a client's socket, which is the same on every port.

    (awaiting the PROXY header ──▶) open ── close ──▶ closing ── the client hangs up ──▶ closed

Closing a socket with unread input sends a reset, which can destroy the last message. So a closing
connection has shut only its sending side, and discards input until the client hangs up or its
time to do so runs out.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, ClassVar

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
from nimd.runtime.json_types import Json
from nimd.runtime.twisted_patches import forward_half_close

MAX_LINES_LOGGED = 100


class SocketState(Enum):
    """Where a connection is in its life."""

    #: Behind the PROXY protocol, a client's address is not known until its first bytes.
    AWAITING_ADDRESS = auto()
    OPEN = auto()
    CLOSING = auto()
    CLOSED = auto()


# Speed: a member is slow to look up through its class.
AWAITING_ADDRESS, OPEN, CLOSING, CLOSED = SocketState


@implementer(IHalfCloseableProtocol, IPushProducer)
class Connection(Protocol):
    """One client's socket: admitted by the limiter, read through an `Inbox`, and closed safely."""

    #: The protocol, as the log and the metrics name it.
    label = ""
    #: How long a closing connection waits for the client to hang up.
    linger_seconds: ClassVar[float] = 5
    #: The attributes, all plain data, that a restart saves. Snapshots store these names.
    snapshot_fields: ClassVar[tuple[str, ...]] = ()

    transport: Any
    factory: Any
    _lines_logged = 0

    def __init__(self, lobby: Lobby, limiter: ConnectionLimiter) -> None:
        super().__init__()
        self.lobby = lobby
        self.limiter = limiter
        self.inbox = Inbox(lobby.clock, self)
        self.socket_state = OPEN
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
        sockets.set_transport_options(self.transport)
        self.transport.registerProducer(self, True)
        host, self.address = sockets.describe(self.transport.getPeer())
        if self.socket_state is AWAITING_ADDRESS:
            if sockets.can_half_close(self.transport):
                forward_half_close(self.transport, self)
            host = None
        if self.limiter.admit(self, host):
            self.lobby.log.info(f"{self.label} {self.address} connected")

    def receive(self, data: bytes, parse: Parser, handle: Callable[[Any], None]) -> None:
        """For `dataReceived`: call `handle` with each whole message that may be acted on now.

        An exception is logged, and ends this connection and no other.
        """
        try:
            if self.socket_state is AWAITING_ADDRESS:
                self._address_arrived()
            try:
                self.inbox.feed(data, parse, handle)
            except FrameError as error:
                self.bad_frame(error)
            if self.inbox.at_eof and not self.inbox.holds:
                self.close()  # The client has half-closed, and all that it sent has been answered.
        except Exception:
            self.close_on_exception()

    def _address_arrived(self) -> None:
        self.socket_state = OPEN
        host, self.address = sockets.describe(self.transport.getPeer())
        self.limiter.locate(self, host)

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
        return self.socket_state is CLOSING or self.socket_state is CLOSED

    def close(self) -> None:
        """Close once the client has everything that was written."""
        if self.closing:
            return
        self._stop_reading(CLOSING)
        self.departed()
        self.limiter.linger(self, self.linger_seconds)
        self.transport.unregisterProducer()
        if self.inbox.at_eof or not sockets.can_half_close(self.transport):
            self.transport.loseConnection()
        else:
            self.transport.loseWriteConnection()

    def abort(self) -> None:
        # `departed` is left to `connectionLost`, on a later turn: this may be inside an event.
        self._stop_reading(CLOSING)
        self.transport.abortConnection()

    def close_on_exception(self) -> None:
        """Log the exception that is being handled, and close this connection."""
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
        self._stop_reading(CLOSED)
        self.limiter.gone(self)
        self.lobby.log.info(f"{self.label} {self.address} disconnected")
        self.departed()

    def _stop_reading(self, state: SocketState) -> None:
        self.socket_state = state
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

    # Restarts

    transient: tuple[str, ...] = ("socket_state", "_lines_logged")

    def snapshot(self) -> Json:
        if self.closing:
            return {"address": self.address, "closing": True}
        return {
            "address": self.address,
            "closing": False,
            "unread": self.inbox.snapshot(),
            "handshake_seconds": self.limiter.handshakes.seconds_left(self),
            "name": "",
            "observing": [],
            "carried": {name: getattr(self, name) for name in self.snapshot_fields},
        }

    def detach(self) -> Json:
        """Return a snapshot, and close without any of the events of a close."""
        saved = self.snapshot()
        self._stop_reading(CLOSED)
        self.limiter.gone(self)
        return saved

    def restore(self, saved: Json) -> None:
        self.address = saved["address"]
        self.limiter.readmit(self, self.address.rpartition(":")[0].strip("[]") or None)
        if saved["unsent"]:
            self.transport.write(saved["unsent"].encode("latin-1"))
        if saved["closing"]:
            self.close()
            return
        for name in saved["carried"].keys() & self.snapshot_fields:
            setattr(self, name, saved["carried"][name])
        if saved["handshake_seconds"] is not None:
            self.limiter.handshakes.add(self, saved["handshake_seconds"])
        self.inbox.restore(saved["unread"])
