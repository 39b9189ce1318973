"""NIM/3.0's responses on their way out."""

import weakref

from twisted.internet.interfaces import IDelayedCall

from nimd.protocols.connection import Connection
from nimd.protocols.nim3.codec import Response, encode
from nimd.runtime.timers import Clock, cancel

#: The original client takes each read for one packet, and hangs if two arrive together.
GAP_SECONDS = 0.05


class Outbox:
    """Writes each packet at once, unless it has to wait for a gap to pass.

    The client's input is held during a gap, so only the answer to one request can be waiting.
    """

    def __init__(self, clock: Clock, connection: Connection) -> None:
        self.waiting: list[Response] = []
        #: Whether the connection closes after what is waiting.
        self.finished = False
        self._clock = clock
        # Weak, so that a connection and its news are freed without waiting for the collector.
        self._connection: Connection = weakref.proxy(connection)
        self._gap: IDelayedCall | None = None

    def send(self, response: Response, *, last: bool = False) -> None:
        if not self.finished:
            self.waiting.append(response)
            self.finished = last
        if self._gap is None:
            self._flush()

    def leave_gap(self) -> None:
        if self._gap is None and not self._connection.closing:
            self._connection.inbox.hold(self)
            self._gap = self._clock.callLater(GAP_SECONDS, self._end_gap)

    def stop(self) -> None:
        cancel(self._gap)

    def _end_gap(self) -> None:
        self._gap = None
        self._flush()
        self._connection.inbox.release(self)

    def _flush(self) -> None:
        while self.waiting and not self._connection.closing:
            self._connection.transport.write(encode(self.waiting.pop(0)))
        if self.finished:
            self._connection.close()
