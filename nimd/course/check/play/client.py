"""A test client, on a plain socket so that silence, a close and a reset can be told apart."""

import select
import socket
import struct
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress

from attrs import define, evolve, field

from nimd.compat import StrEnum
from nimd.course.check.play import frames
from nimd.course.check.play.frames import Frame
from nimd.course.check.watch.process import SPAWNING

#: A server that sends more than this is flooding: no case needs a tenth of it.
MAX_BYTES, MAX_FRAMES = 128 * 1024, 500
#: A frame that has reached its length and lacks a bar gets this long to be finished.
PAUSE_SECONDS = 0.05


class End(StrEnum):
    """How a connection ended."""

    CLOSE = "close"
    RESET = "reset"
    FLOOD = "flood"
    #: This side hung up.
    LEFT = "left"


@define
class LastByteTimeout:
    """How long to wait for a frame's last bar. It is cut once a bar has failed to arrive."""

    seconds: float


#: The client's label, a verb or an `End`, and any bytes, decoded as Latin-1.
Line = tuple[str, str, str]


@define(eq=False)
class Client:
    """A connection to the server, and the frames received on it."""

    label: str
    name: str
    port: int
    _socket: socket.socket
    _exchange: list[Line]
    _last_byte: LastByteTimeout
    #: The pauses that make up a wait of so many seconds.
    _pauses: Callable[[float], Iterable[float]]
    #: Whether it has sent OPEN, and whether that has been accepted.
    opened: bool = False
    greeted: bool = False
    #: Whether NAME carries the opponent's number, a quirk that is corrected on reading.
    swaps_number: bool = False
    received: list[Frame] = field(factory=list)
    unread: deque[Frame] = field(factory=deque)
    #: What has arrived since the last whole frame.
    partial: str = ""
    #: Frames to skip if they arrive: a repeat of its last PLAY, and its opponent's FAIL.
    last_play: Frame | None = None
    opponents_fail: Frame | None = None
    end: End | None = None
    is_corked: bool = False
    #: The types of frame that it reads. When a client is checked, this is the server's end.
    kinds: str = frames.FROM_SERVER
    _bytes_received: int = 0

    def fileno(self) -> int:
        return self._socket.fileno()

    def last(self, kind: str) -> Frame | None:
        return next((frame for frame in reversed(self.received) if frame.kind == kind), None)

    def send(self, text: str) -> None:
        # The kernel would choose whether to delay the next acknowledgement by how quick this side
        # had been, and that decides what a server loses if it resets the connection.
        self._set_option("TCP_QUICKACK", not self._bytes_received)
        # If the server has gone, the next read will say how.
        with suppress(OSError):
            self._socket.sendall(text.encode())

    def _set_option(self, name: str, value: bool) -> None:
        with suppress(AttributeError, OSError):
            self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def read(self) -> None:
        self._receive()
        self._parse(paused=False)
        unfinished, _ = frames.take(self.partial, self.kinds, paused=True)
        if unfinished and (self.end or self._has_paused()):
            self._parse(paused=True)
        if not self.end and (self._bytes_received > MAX_BYTES or len(self.received) > MAX_FRAMES):
            self._ended(End.FLOOD)

    def _has_paused(self) -> bool:
        """Whether the rest of a frame that lacks a bar is not going to come."""
        finished, _ = frames.take(self.partial + "|", self.kinds)
        if not finished or "wrong-length" in finished.quirks:
            return not self._is_readable_within(PAUSE_SECONDS)
        if self._is_readable_within(self._last_byte.seconds):
            return False
        self._last_byte.seconds = PAUSE_SECONDS
        return True

    def _is_readable_within(self, seconds: float) -> bool:
        return any(_readable([self], pause) for pause in self._pauses(seconds))

    def _receive(self) -> None:
        try:
            text = self._socket.recv(4096).decode("latin-1")
        except OSError:
            self._ended(End.RESET)
            return
        if not text:
            self._ended(End.CLOSE)
            return
        # Most servers leave Nagle on, and would wait 40 ms for each delayed acknowledgement.
        self._set_option("TCP_QUICKACK", True)
        self._bytes_received += len(text)
        self.partial += text
        if self._exchange and self._exchange[-1][:2] == (self.label, "got"):
            text = self._exchange.pop()[2] + text
        self._exchange.append((self.label, "got", text))

    def _parse(self, *, paused: bool) -> None:
        while True:
            frame, self.partial = frames.take(self.partial, self.kinds, paused=paused)
            if frame is None:
                return
            if frame.kind == "NAME" and self.swaps_number:
                number, name = frame.fields[:2]
                frame = evolve(frame, fields=("1" if number == "2" else "2", name))
            self.received.append(frame)
            self.unread.append(frame)

    def cork(self) -> None:
        """Hold back what is sent next, so that it arrives together with the close."""
        self._set_option("TCP_CORK", True)
        self.is_corked = True

    def leave(self, *, reset: bool = False) -> None:
        if self.end:
            return
        if reset:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._ended(End.LEFT)

    def _ended(self, end: End) -> None:
        self.end = end
        self._exchange.append((self.label, end, ""))
        with SPAWNING:
            self._socket.close()


def reset_together(clients: list[Client]) -> None:
    """Reset them in one system call, so that the server finds them all gone when it wakes."""
    # A socket stays open for as long as a message that carries it is unread.
    with ExitStack() as stack:
        sender, receiver = map(stack.enter_context, socket.socketpair())
        socket.send_fds(sender, [b"."], [client.fileno() for client in clients if not client.end])
        for client in clients:
            client.leave(reset=True)
        with SPAWNING:
            receiver.close()


def listen(clients: Iterable[Client], seconds: float, done: Callable[[], object] = bool) -> bool:
    """Read for `seconds`, or until `done()` or every client has ended. Return `done()`."""
    deadline = time.monotonic() + seconds
    while not done():
        left = max(deadline - time.monotonic(), 0)
        ready = _readable([client for client in clients if not client.end], left)
        for client in ready:
            client.read()
        if not ready:
            break
    return bool(done())


def _readable(clients: list[Client], seconds: float) -> list[Client]:
    poll = select.poll()
    for client in clients:
        poll.register(client, select.POLLIN)
    ready = dict(poll.poll(seconds * 1000)) if clients else {}
    return [client for client in clients if client.fileno() in ready]
