"""One of the checker's clients: a plain socket, so that silence, a close and a reset stay apart."""

import select
import socket
import struct
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from enum import StrEnum

#: No case earns a tenth of this, so a server that sends more is not going to stop.
MAX_BYTES = 16 * 1024


class End(StrEnum):
    CLOSE = "close"
    RESET = "reset"
    FLOOD = "flood"
    #: This side hung up.
    LEFT = "left"


#: The client's label, "sent", "got" or an `End`, and any bytes.
Line = tuple[str, str, bytes]


class Peer:
    def __init__(self, label: str, name: str, connected: socket.socket, exchange: list[Line]):
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.label = label
        self.name = name
        self._socket = connected
        self._exchange = exchange
        self.opened = False
        self.sent = b""
        #: Everything that has arrived, and how much of it has been accounted for.
        self.heard = b""
        self.accounted = 0
        self.end: End | None = None

    @property
    def unread(self) -> bytes:
        return self.heard[self.accounted :]

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, data: bytes, gap: float = 0) -> None:
        """Write at once, or with `gap` seconds after each byte."""
        self.sent += data
        self._exchange.append((self.label, "dribbled" if gap else "sent", data))
        # If the server has gone, the next read will say how.
        with suppress(OSError):
            for piece in [bytes([byte]) for byte in data] if gap else [data]:
                self._socket.sendall(piece)
                time.sleep(gap)

    def read(self) -> None:
        try:
            data = self._socket.recv(4096)
        except OSError:
            self._ended(End.RESET)
            return
        if not data:
            self._ended(End.CLOSE)
            return
        self.heard += data
        joined = self._exchange and self._exchange[-1][:2] == (self.label, "got")
        self._exchange.append(
            (self.label, "got", (self._exchange.pop()[2] if joined else b"") + data)
        )
        if len(self.heard) > MAX_BYTES:
            self._ended(End.FLOOD)

    def leave(self, *, reset: bool = False) -> None:
        if reset and not self.end:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        if not self.end:
            self._ended(End.LEFT)

    def _ended(self, end: End) -> None:
        self.end = end
        self._exchange.append((self.label, end, b""))
        self._socket.close()


def listen(peers: Iterable[Peer], seconds: float, done: Callable[[], object] = bool) -> bool:
    """Read for `seconds`, or until `done()` or every peer has ended. Returns whether it is done."""
    deadline = time.monotonic() + seconds
    while not done():
        open_peers = [peer for peer in peers if not peer.end]
        left = max(deadline - time.monotonic(), 0)
        ready = select.select(open_peers, [], [], left)[0] if open_peers else []
        for peer in ready:
            peer.read()
        if not (ready and left):
            break
    return bool(done())
