"""One of the checker's clients: a plain socket, so that silence, a close and a reset stay apart."""

import select
import socket
import struct
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from enum import StrEnum

from attrs import define, evolve

from nimd.course.check.play import frames
from nimd.course.check.play.frames import Frame

#: No case earns a tenth of these, so a server that sends more is not going to stop.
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
class LastByte:
    """How long a frame's last byte may take. Until it has once not come, it may only be late."""

    seconds: float


#: The client's label, a verb or an `End`, and any bytes, decoded as Latin-1.
Line = tuple[str, str, str]


class Peer:
    """A connection, what has been said on it, and how much of that has been accounted for."""

    def __init__(
        self,
        label: str,
        name: str,
        connected: socket.socket,
        exchange: list[Line],
        last_byte: LastByte,
    ) -> None:
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.label = label
        self.name = name
        self.port: int = connected.getsockname()[1]
        #: Whether it has sent OPEN, and whether that has been accepted.
        self.opened = self.greeted = False
        #: Whether this server's NAME gives the opponent's number, which is put right on reading.
        self.is_told_other_number = False
        self.heard: list[Frame] = []
        self.unread: deque[Frame] = deque()
        #: What has arrived since the last whole frame.
        self.partial = ""
        #: The last PLAY that it was due, and a FAIL that its opponent was. Either may come again.
        self.last_play: Frame | None = None
        self.overheard: Frame | None = None
        self.end: End | None = None
        self._socket = connected
        self._exchange = exchange
        self._last_byte = last_byte
        self._received = 0

    def fileno(self) -> int:
        return self._socket.fileno()

    def last(self, kind: str) -> Frame | None:
        return next((frame for frame in reversed(self.heard) if frame.kind == kind), None)

    def send(self, text: str, gap: float = 0) -> None:
        """Write at once, or with `gap` seconds after each byte."""
        self._exchange.append((self.label, "dribbled" if gap else "sent", text))
        # If the server has gone, the next read will say how.
        with suppress(OSError):
            for piece in text if gap else [text]:
                self._socket.sendall(piece.encode())
                time.sleep(gap)

    def read(self) -> None:
        self._receive()
        self._cut(paused=False)
        if frames.take(self.partial, paused=True)[0] and (self.end or self._has_paused()):
            self._cut(paused=True)
        if not self.end and (self._received > MAX_BYTES or len(self.heard) > MAX_FRAMES):
            self._ended(End.FLOOD)

    def _has_paused(self) -> bool:
        """Whether the rest of a frame that lacks a bar is not going to come."""
        finished, _ = frames.take(self.partial + "|")
        if not finished or "wrong-length" in finished.slips:
            return not _readable([self], PAUSE_SECONDS)
        if _readable([self], self._last_byte.seconds):
            return False
        self._last_byte.seconds = PAUSE_SECONDS
        return True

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
        with suppress(AttributeError, OSError):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        self._received += len(text)
        self.partial += text
        joined = self._exchange and self._exchange[-1][:2] == (self.label, "got")
        self._exchange.append(
            (self.label, "got", (self._exchange.pop()[2] if joined else "") + text)
        )

    def _cut(self, *, paused: bool) -> None:
        while True:
            frame, self.partial = frames.take(self.partial, paused=paused)
            if frame is None:
                return
            if frame.kind == "NAME" and self.is_told_other_number:
                frame = evolve(
                    frame, fields=("1" if frame.fields[0] == "2" else "2", frame.fields[1])
                )
            self.heard.append(frame)
            self.unread.append(frame)

    def cork(self) -> None:
        """Hold back what is sent next, so that it arrives together with the close."""
        with suppress(AttributeError, OSError):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)

    def leave(self, *, reset: bool = False) -> None:
        if reset and not self.end:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        if not self.end:
            self._ended(End.LEFT)

    def _ended(self, end: End) -> None:
        self.end = end
        self._exchange.append((self.label, end, ""))
        self._socket.close()


def listen(peers: Iterable[Peer], seconds: float, done: Callable[[], object] = bool) -> bool:
    """Read for `seconds`, or until `done()` or every peer has ended. Returns whether it is done."""
    deadline = time.monotonic() + seconds
    while not done():
        left = max(deadline - time.monotonic(), 0)
        ready = _readable([peer for peer in peers if not peer.end], left)
        for peer in ready:
            peer.read()
        if not (ready and left):
            break
    return bool(done())


def _readable(peers: list[Peer], seconds: float) -> list[Peer]:
    poll = select.poll()
    for peer in peers:
        poll.register(peer, select.POLLIN)
    ready = dict(poll.poll(seconds * 1000)) if peers else {}
    return [peer for peer in peers if peer.fileno() in ready]
