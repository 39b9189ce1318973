"""What a client has sent and the server has not acted on yet, and the pace at which it may."""

from collections.abc import Callable
from typing import Any

from twisted.internet.interfaces import IDelayedCall

from nimd.protocols.framing import Parser
from nimd.runtime.timers import Clock, cancel

#: A connection may have this many messages handled in this many seconds; the rest wait.
BURST_MESSAGES, BURST_SECONDS = 128, 0.05
BYTES_A_MESSAGE = 1024
#: With this much input held, the socket is left unread.
MAX_BYTES_HELD = 16 * 1024


class Inbox:
    """One connection's input buffer.

    Input can be *held*: while a result is being stored, say, or after a burst. Once the last hold
    is released the protocol is called with no new data, and goes on where it left off. So a client
    sees the same replies however its bytes were timed.
    """

    def __init__(self, clock: Clock, protocol: Any) -> None:
        self.data = b""
        #: `data` as it was when it was last parsed.
        self._parsed = b""
        self.holds: tuple[object, ...] = ()
        #: Whether the client has closed its sending side.
        self.at_eof = False
        self._clock = clock
        #: None once this is closed.
        self._protocol = protocol
        self._credit = BURST_MESSAGES
        self._burst_began = 0.0
        #: Whether the socket is being left unread.
        self.paused = False
        self._timer: IDelayedCall | None = None

    def feed(self, data: bytes, parse: Parser, handle: Callable[[Any], None]) -> None:
        """Add `data`, and handle whole messages until input is held. Raises `FrameError`."""
        if self._protocol is None:
            return
        self.data += data
        while self.data:
            if self._credit <= 0:
                self._throttle()
            if self.holds:
                break
            self._parsed = self.data
            message, self.data = parse(self.data)
            if message is None:
                # It will be parsed again, so a long message that trickles in is charged each time.
                self._credit -= len(self.data) // BYTES_A_MESSAGE
                break
            self._credit -= 1
            handle(message)
        if self.holds or self.paused:
            self._pause(bool(self.holds) and len(self.data) > MAX_BYTES_HELD)

    @property
    def last_frame(self) -> bytes:
        """The bytes of the message that was just taken, or all of those that were rejected."""
        return self._parsed.removesuffix(self.data) or self._parsed

    def charge(self, messages: int) -> None:
        """Count a costly request as this many more messages."""
        self._credit -= messages

    def hold(self, reason: object) -> None:
        self.holds += (reason,)

    def release(self, reason: object) -> None:
        self.holds = tuple([held for held in self.holds if held != reason])
        self.wake()

    def wake(self) -> None:
        """Have the protocol act on what is here."""
        if not self.holds and self._protocol is not None and (self.data or self.at_eof):
            # Not at once: this may be the middle of an event that others have yet to hear.
            cancel(self._timer)
            self._timer = self._clock.callLater(0, self._protocol.dataReceived, b"")

    def close(self) -> None:
        """Discard what is here, and whatever else comes."""
        if self.paused:
            self._pause(False)
        if self._timer is not None:
            cancel(self._timer)
        self.data = self._parsed = b""
        self.holds, self._protocol, self._timer = (), None, None

    def _throttle(self) -> None:
        now = self._clock.seconds()
        wait = min(max(self._burst_began + BURST_SECONDS - now, 0), BURST_SECONDS)
        self._credit, self._burst_began = BURST_MESSAGES, now + wait
        self.hold("throttle")
        cancel(self._timer)
        self._timer = self._clock.callLater(wait, self.release, "throttle")

    def _pause(self, paused: bool) -> None:
        if paused != self.paused:
            self.paused = paused
            transport = self._protocol.transport
            (transport.pauseProducing if paused else transport.resumeProducing)()

    # Restarts

    #: A paused server has no other holds, and the socket reports a half-close again.
    transient = (
        *("holds", "at_eof", "paused"),
        *("_parsed", "_protocol", "_credit", "_burst_began", "_timer"),
    )

    def snapshot(self) -> str:
        return self.data.decode("latin-1")

    def restore(self, saved: str) -> None:
        self.data += saved.encode("latin-1")
        self.wake()
