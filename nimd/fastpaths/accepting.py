"""Accepting connections straight onto `DirectTransport`."""

import socket
from typing import Any

from twisted.internet import tcp

from nimd.fastpaths.direct import DirectTransport
from nimd.protocols import sockets
from nimd.protocols.factory import LobbyFactory
from nimd.runtime.log import Log

#: Other sockets get their turn after at most this many new ones.
MAX_ACCEPTS = 128


def install(port: Any, log: Log) -> bool:
    """Return whether the port was changed. One with TLS or any other wrapper is not."""
    # `socket.accept` calls this private method, then builds a slow wrapper that we do not need.
    accept: Any = getattr(getattr(port, "socket", None), "_accept", None)
    plain_tcp = getattr(port, "transport", None) is tcp.Server
    if not (accept and plain_tcp and isinstance(port.factory, LobbyFactory)):
        return False
    family, twisted_accept = int(port.socket.family), port.doRead
    # A connection inherits the port's options, unless it was waiting before they were set.
    inherits_options = False

    def accept_some() -> None:
        nonlocal inherits_options
        for _ in range(MAX_ACCEPTS):
            try:
                descriptor, peer = accept()
            except BlockingIOError:
                inherits_options = True
                return
            except OSError:
                twisted_accept()  # Twisted's own recovers from running out of descriptors.
                return
            handle: Any = socket.SocketType(family, socket.SOCK_STREAM, 0, descriptor)
            if not inherits_options:
                sockets.set_options(handle)
            try:
                protocol = port.factory.buildProtocol(None)
                protocol.makeConnection(DirectTransport(handle, peer, protocol, port.reactor))
            except Exception:
                log.exception("a bug while accepting a connection")
            if port.factory.limiter.near_limit:
                return  # An aborted connection frees its descriptor only on the next turn.

    port.doRead = accept_some
    return True
