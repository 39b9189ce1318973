"""Every patch to Twisted that is not about speed. Those that are, are in `fastpaths`.

Each replaces a method or an attribute that Twisted offers no hook for, so check this file when
Twisted is upgraded.
"""

import socket
from collections.abc import Callable
from typing import Any

from twisted.internet import tcp
from twisted.internet.interfaces import IHalfCloseableProtocol
from twisted.python.failure import Failure
from zope.interface import alsoProvides


def replace_clock(reactor: Any, seconds: Callable[[], float]) -> None:
    """Run the reactor's timers on another clock. Each keeps the time that it has left."""
    before = reactor.seconds()
    reactor.seconds = seconds
    for call in list(reactor.getDelayedCalls()):
        call.seconds = seconds
        call.reset(max(call.getTime() - before, 0))


def limit_accepts(port: Any, most: Callable[[], int]) -> None:
    """Accept at most `most()` connections a turn, where Twisted would accept a whole burst."""
    if not hasattr(port, "numberAccepts"):
        return
    accept = port.doRead

    def accept_some() -> None:
        port.numberAccepts = most()
        accept()

    port.doRead = accept_some


def forward_half_close(wrapper: Any, protocol: Any) -> None:
    """Twisted's PROXY wrapper treats a half-close as a full close, which would lose the reply."""
    wrapper.readConnectionLost = protocol.readConnectionLost
    wrapper.writeConnectionLost = protocol.writeConnectionLost
    alsoProvides(wrapper, IHalfCloseableProtocol)


def take_unsent(transport: Any) -> bytes:
    """Send what the socket will take, and return the rest of a transport's write buffer."""
    unsent = bytearray()

    def keep(data: bytes) -> int:
        unsent.extend(data)
        return 0

    transport.doWrite()
    transport.writeSomeData = keep
    transport.doWrite()
    return bytes(unsent)


def server_transport(reactor: Any, handle: Any, peer: Any, protocol: Any) -> Any:
    """Twisted's own transport, for a connected socket that none of its ports accepted."""
    transport = tcp.Server(handle, protocol, peer, None, 0, reactor)  # type: ignore[arg-type]
    transport.repstr = f"<connection from {peer[0]}>"  # Twisted sets it only when given a port.
    return transport


# The terminal clients import this module, and on Windows Twisted's `unix` cannot be imported.
if hasattr(socket, "AF_UNIX"):
    from twisted.internet import unix

    class NonUnlinkingPort(unix.Port):
        """A UNIX port that leaves its path alone. Twisted's unlinks whatever is there by then."""

        def connectionLost(self, reason: Failure) -> None:
            tcp.Port.connectionLost(self, reason)
