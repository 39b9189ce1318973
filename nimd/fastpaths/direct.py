"""A TCP transport for the common case, a socket that takes all that it is given.

Twisted queues every write and asks the reactor when it may send, which costs two `epoll_ctl` calls
and a turn of the loop for each message. Here a turn's writes are buffered and then sent in one
burst, which also wakes the peers far less often. When anything else is called for, the connection
falls back to Twisted's own transport for good.
"""

import socket
from types import SimpleNamespace
from typing import Any

from twisted.internet import main
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from nimd.runtime.twisted_patches import server_transport

MAX_BUFFERED_BYTES = 16 * 1024
READ_BYTES = 4096

# The socket is left blocking, which saves a system call, so every call on it says not to wait.
DONTWAIT = int(socket.MSG_DONTWAIT)
_MORE_DONTWAIT = DONTWAIT | getattr(socket, "MSG_MORE", 0)

#: The transports that have buffered something. `polling` empties it.
outbox: list["DirectTransport"] = []


class DirectTransport:
    """For a `Connection`, which is its own producer and always looks up its `transport` anew."""

    __slots__ = (
        *("fileno", "protocol", "socket"),
        *("_buffered", "_peer", "_reactor", "_read_ended", "_shut_down_next"),
    )

    def __init__(self, handle: Any, peer: tuple[Any, ...], protocol: Any, reactor: Any) -> None:
        self.socket = handle
        self.fileno = handle.fileno
        #: None once the connection is lost or has fallen back.
        self.protocol = protocol
        self._peer = peer
        self._reactor = reactor
        self._buffered = b""
        self._read_ended = False
        #: Whether the next flush ends the output.
        self._shut_down_next = False
        reactor.addReader(self)

    # What the protocol calls

    def write(self, data: bytes) -> None:
        if self._buffered:
            self._buffered += data
            if len(self._buffered) > MAX_BUFFERED_BYTES:
                self.flush()
        else:
            self._buffered = data
            outbox.append(self)

    def loseWriteConnection(self) -> None:
        """Like a write, this takes effect at the end of the turn."""
        self._shut_down_next = True
        if not self._buffered:
            outbox.append(self)

    def loseConnection(self) -> None:
        if plain := self.flush():
            plain.loseConnection()
        elif self._read_ended:
            self.connectionLost(connectionDone)
        elif self.protocol is not None:
            self._fall_back().loseConnection()

    def abortConnection(self) -> None:
        if plain := self.flush():
            plain.abortConnection()
        elif self.protocol is not None:
            self._fall_back().abortConnection()

    def pauseProducing(self) -> None:
        if self.protocol is not None:
            self._fall_back().pauseProducing()

    def resumeProducing(self) -> None:
        """It is never paused."""

    def registerProducer(self, producer: object, streaming: bool) -> None:
        """It is never full."""

    def unregisterProducer(self) -> None:
        pass

    def getPeer(self) -> Any:
        """All that a `Connection` reads of an address. Twisted's own is slow to make."""
        return SimpleNamespace(host=self._peer[0], port=self._peer[1])

    # What the reactor and `polling` call

    def flush(self) -> Any:
        """Send what is buffered. Returns the plain transport if that had to take over."""
        data, self._buffered = self._buffered, b""
        if data and self.protocol is not None:
            try:
                # With MSG_MORE, the last message and the close share a packet.
                sent = self.socket.send(data, _MORE_DONTWAIT if self._shut_down_next else DONTWAIT)
            except OSError:
                sent = 0  # Full or broken: the plain transport knows what to do about either.
            if sent < len(data):
                self._buffered = data[sent:]
                return self._fall_back()
        if self._shut_down_next:
            self._shut_down_next = False
            try:
                self.socket.shutdown(socket.SHUT_WR)
            except OSError:
                return None  # It has been reset, which the next read will find.
        return None

    def doRead(self) -> Exception | None:
        try:
            data = self.socket.recv(READ_BYTES, DONTWAIT)
        except BlockingIOError:
            return None
        except OSError:
            return main.CONNECTION_LOST
        self.received(data)
        return None

    def received(self, data: bytes) -> None:
        if data:
            self.protocol.dataReceived(data)
        else:
            self._read_ended = True
            self._reactor.removeReader(self)
            self.protocol.readConnectionLost()

    def connectionLost(self, reason: Failure) -> None:
        protocol, self.protocol = self.protocol, None
        if protocol is not None:
            if not self._read_ended:
                self._reactor.removeReader(self)
            self.socket.close()
            protocol.connectionLost(reason)

    def logPrefix(self) -> str:
        return "nimd"

    def _fall_back(self) -> Any:
        protocol, self.protocol = self.protocol, None
        self._reactor.removeReader(self)
        plain = server_transport(self._reactor, self.socket, self._peer, protocol)
        protocol.transport = plain
        if self._read_ended:
            plain.stopReading()
        if not protocol.closing:
            plain.registerProducer(protocol, True)
        plain.write(self._buffered)
        if self._shut_down_next:
            self._shut_down_next = False
            plain.loseWriteConnection()
        return plain
