"""Speed: a TCP transport that goes straight to the socket while the socket keeps up.

Twisted queues every write and asks the reactor when it may send, which costs two `epoll_ctl` calls
and a turn of the loop for each message. The first time that anything has to be queued, this
transport becomes the ordinary one for good.
"""

import socket
from contextlib import suppress
from typing import Any

from twisted.internet import tcp
from twisted.python.failure import Failure


class DirectTransport(tcp.Server):
    _direct = True
    #: Why reading has stopped, once the peer has finished sending.
    _read_ended: Failure | None = None

    def write(self, data: bytes) -> None:
        if self._direct:
            try:
                sent = self.socket.send(data)
            except OSError:
                sent = 0  # Full or broken: the ordinary path knows what to do about either.
            if sent == len(data):
                return
            data = data[sent:]
        super().write(data)  # type: ignore[no-untyped-call]

    def startWriting(self) -> None:
        self._direct = False
        super().startWriting()  # type: ignore[no-untyped-call]

    def loseWriteConnection(self) -> None:
        if self._direct:
            with suppress(OSError):
                self.socket.shutdown(socket.SHUT_WR)
        else:
            super().loseWriteConnection()  # type: ignore[no-untyped-call]

    def readConnectionLost(self, reason: Failure) -> None:
        self._read_ended = reason
        super().readConnectionLost(reason)

    def loseConnection(self) -> None:
        if self._direct and self._read_ended:
            self.connectionLost(self._read_ended)
        else:
            super().loseConnection()  # type: ignore[no-untyped-call]

    def connectionLost(self, reason: Failure) -> None:
        self._direct = False
        super().connectionLost(reason)


def install(port: Any) -> None:
    """Use it for the connections of an ordinary TCP port; leave any other kind as it is."""
    if getattr(port, "transport", None) is tcp.Server:
        port.transport = DirectTransport
