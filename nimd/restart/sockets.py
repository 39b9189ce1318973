"""Detaching a socket from its transport without disturbing the client, and attaching it again."""

import select
import socket
from typing import Any

from twisted.internet.interfaces import ISSLTransport

from nimd.fastpaths import polling
from nimd.fastpaths.direct import DirectTransport
from nimd.protocols.connection import AWAITING_ADDRESS, Connection
from nimd.protocols.sockets import BUFFER_BYTES
from nimd.runtime.twisted_patches import server_transport, take_unsent


def can_detach(connection: Connection) -> bool:
    """False if a wrapper holds state: a TLS session, or a PROXY header that is not whole."""
    layers = _layers(connection)
    if connection.socket_state is AWAITING_ADDRESS and layers[0].getPeer() == layers[-1].getPeer():
        return False
    return len(layers) == 1 or not any(map(ISSLTransport.providedBy, layers))


def descriptor_of(connection: Connection) -> int:
    number: int = _layers(connection)[-1].fileno()
    return number


def detach(reactor: Any, connection: Connection) -> bytes:
    """Close this process's copy of the socket, and return the output that it would not take."""
    if isinstance(connection.transport, DirectTransport):
        connection.transport.flush()  # Any that is left over goes to a plain transport.
    transport, unsent = _layers(connection)[-1], b""
    if transport.fileno() < 0:
        return unsent
    if not isinstance(transport, DirectTransport):
        unsent = take_unsent(transport)
        reactor.removeWriter(transport)
    reactor.removeReader(transport)
    # Not `loseConnection`: its shutdown(2) would end the connection for every copy.
    transport.socket.close()
    return unsent


def attach(reactor: Any, handle: socket.socket, protocol: Any) -> Any:
    """A transport for a socket of any family, even one that was reset while nobody had it."""
    try:
        peer = handle.getpeername()
    except OSError:
        peer = None
    if not isinstance(peer, tuple):
        peer = ("0.0.0.0", 0)
    if polling.is_installed(reactor):
        return DirectTransport(handle, peer, protocol, reactor)
    return server_transport(reactor, handle, peer, protocol)


def has_hung_up(connection: Connection) -> bool:
    """Whether the client has hung up, even if what it sent first is still to be read."""
    watch = select.poll()
    watch.register(descriptor_of(connection), select.POLLRDHUP)
    return bool(watch.poll(0))


def read_remaining(connection: Connection) -> bytes:
    """What a client that has gone left in its socket."""
    try:
        data: bytes = connection.transport.socket.recv(BUFFER_BYTES, socket.MSG_DONTWAIT)
    except OSError:
        return b""
    return data


def _layers(connection: Connection) -> list[Any]:
    """The transport, and any that it wraps."""
    layers = [connection.transport]
    while hasattr(layers[-1], "transport"):
        layers.append(layers[-1].transport)
    return layers
