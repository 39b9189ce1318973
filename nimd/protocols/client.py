"""The base class of the clients: connect, send a message, await a message."""

import importlib
import os
import time
from collections.abc import Callable
from typing import Any, ClassVar, Generic, Self, TypeVar

from twisted.internet import error
from twisted.internet.defer import CancelledError, Deferred, succeed
from twisted.internet.endpoints import HostnameEndpoint, connectProtocol
from twisted.internet.interfaces import IDelayedCall
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure

from nimd.core.names import printable
from nimd.core.names.keys import redact
from nimd.protocols import sockets
from nimd.protocols.framing import FrameError, quote_frame
from nimd.runtime.timers import AmbientClock, Clock, cancel, within

__all__ = ["ClientError"]

Sent = TypeVar("Sent")
Received = TypeVar("Received")
#: Called with ">" and the bytes of each write, and with "<" and the bytes of each read.
Trace = Callable[[str, bytes], object]

CONNECT_SECONDS = 10
#: The timeout for a reply that does not depend on the opponent.
ANSWER_SECONDS = 30
CLOSE_SECONDS = 2
#: Reading pauses when this many bytes are buffered, until `receive` needs more.
MAX_UNREAD = 64 * 1024


class ClientError(Exception):
    """The connection failed, or the server refused or broke the protocol. One line of text."""

    def __init__(self, why: str) -> None:
        super().__init__(printable(redact(why)))


class Unavailable(ClientError):
    """The server is unreachable, full or stopping, so a retry may succeed."""


class NoMoreGames(ClientError):
    """This name has played all its games in a tournament, and the server will give it no others."""


class Client(Protocol, Generic[Sent, Received]):
    """A connection to a server, whose messages are awaited. A subclass supplies the codec."""

    #: The protocol, as `--protocol` and the daemon's log name it.
    label: ClassVar[str]
    transport: Any

    def __init__(
        self,
        clock: Clock | None = None,
        trace: Trace | None = None,
        now: Callable[[], float] | None = None,
    ) -> None:
        self._clock = clock or AmbientClock()
        self._now = now or self._clock.seconds
        self._trace = trace or (lambda direction, data: None)
        self._buffer = b""
        #: The buffer as it was when it was last parsed.
        self._parsed = b""
        self._paused = self._lost = False
        self._waiter: Deferred[None] | None = None
        self._timeout: IDelayedCall | None = None
        self._closed: Deferred[None] = Deferred()

    def _encode(self, message: Sent, /) -> bytes:
        raise NotImplementedError

    def _parse(self, data: bytes) -> tuple[Received | None, bytes]:
        raise NotImplementedError

    @classmethod
    async def connect(cls, host: str, port: int, *, trace: Trace | None = None) -> Self:
        reactor: Any = importlib.import_module("twisted.internet.reactor")
        client = cls(reactor, trace, time.monotonic)
        endpoint = HostnameEndpoint(reactor, host, port, CONNECT_SECONDS, attemptDelay=0.05)
        # Await a second Deferred: HostnameEndpoint turns cancellation into a connection error.
        attempt = connectProtocol(endpoint, client)
        connected: Deferred[None] = Deferred()
        attempt.chainDeferred(connected)
        try:
            await connected
        except CancelledError:
            attempt.cancel()
            raise
        except (error.ConnectError, OSError, ValueError) as failure:
            raise Unavailable(f"cannot reach {host} port {port}: {_describe(failure)}") from None
        return client

    def send(self, message: Sent) -> None:
        """Raises ValueError if the protocol cannot carry the message."""
        data = self._encode(message)
        self._trace(">", data)
        self.transport.write(data)

    async def receive(self) -> Received:
        """The next message, however long it takes. One caller may wait at a time."""
        while True:
            self._parsed = self._buffer
            try:
                message, self._buffer = self._parse(self._buffer)
            except FrameError as bad_frame:
                self.close()
                raise ClientError(f"the server is talking nonsense: {bad_frame}") from None
            if message is not None:
                return message
            if self._lost:
                where = " in the middle of a message" if self._buffer else ""
                raise Unavailable(f"the server hung up{where}")
            if self._waiter is not None and not self._waiter.called:
                raise RuntimeError("another caller is already waiting for a message")
            if self._paused:
                self._paused = False
                self.transport.resumeProducing()
            self._waiter = Deferred()
            await self._waiter

    def _unexpected(self) -> ClientError:
        """The error for the message that was just received."""
        frame = quote_frame(self._parsed.removesuffix(self._buffer))
        return ClientError(f"the server is talking nonsense: {frame} is out of place")

    def close(self) -> Deferred[None]:
        """Hang up. The Deferred, which may be ignored, fires once the connection is gone."""
        if self._lost:
            return succeed(None)
        closed = within(self._clock, CLOSE_SECONDS, self._closed)
        self.transport.loseConnection()
        return closed.addCallback(
            lambda in_time: None if in_time else self.transport.abortConnection()
        )

    def _start_timeout(self) -> None:
        """Abort the connection and fail `receive` in `ANSWER_SECONDS`, unless cancelled."""
        cancel(self._timeout)
        if not self._lost:
            self._time_out_at(self._now() + ANSWER_SECONDS)

    def _cancel_timeout(self) -> None:
        cancel(self._timeout)

    def _time_out_at(self, deadline: float) -> None:
        # A stock reactor's timers fire early if the wall clock jumps forward, so check the time.
        if (left := deadline - self._now()) > 0:
            self._timeout = self._clock.callLater(left, self._time_out_at, deadline)
            return
        waiter, self._waiter = self._waiter, None
        self.transport.abortConnection()
        if waiter is not None and not waiter.called:
            waiter.errback(Unavailable(f"the server has not answered in {ANSWER_SECONDS} seconds"))

    def connectionMade(self) -> None:
        sockets.set_transport_options(self.transport)

    def dataReceived(self, data: bytes) -> None:
        self._trace("<", data)
        self._buffer += data
        if len(self._buffer) > MAX_UNREAD and not self._paused:
            self._paused = True
            self.transport.pauseProducing()
        self._wake()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._lost = True
        cancel(self._timeout)
        self._closed.callback(None)
        self._wake()

    def _wake(self) -> None:
        waiter, self._waiter = self._waiter, None
        if waiter is not None and not waiter.called:
            waiter.callback(None)


def _describe(failure: Exception) -> str:
    if isinstance(failure, error.TimeoutError):
        return f"no answer in {CONNECT_SECONDS} seconds"
    if isinstance(failure, error.ConnectError):
        return os.strerror(failure.osError) if failure.osError else str(failure)
    return "there is no such host"
