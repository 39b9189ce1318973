"""What lies under a transport: socket options, half-closing and addresses."""

import socket
from contextlib import suppress
from typing import Any

from twisted.internet.interfaces import ISSLTransport

#: Kernel buffers, each way. Left alone they grow to megabytes for a peer that does not read.
BUFFER_BYTES = 64 * 1024

# The clients import this module, and Windows has no MSG_DONTWAIT.
_PEEK = int(socket.MSG_PEEK | getattr(socket, "MSG_DONTWAIT", 0))

# A vanished peer is given up after 50 s of silence. Output sent just before then starts a second
# 50 s, this time for the acknowledgement, so the whole stays under two minutes.
_OPTIONS = [
    (level, getattr(socket, name), value)
    for level, name, value in [
        (socket.IPPROTO_TCP, "TCP_NODELAY", 1),
        (socket.SOL_SOCKET, "SO_SNDBUF", BUFFER_BYTES),
        (socket.SOL_SOCKET, "SO_RCVBUF", BUFFER_BYTES),
        (socket.SOL_SOCKET, "SO_KEEPALIVE", 1),
        (socket.IPPROTO_TCP, "TCP_KEEPIDLE", 20),
        (socket.IPPROTO_TCP, "TCP_KEEPALIVE", 20),  # The same option, on macOS.
        (socket.IPPROTO_TCP, "TCP_KEEPINTVL", 10),
        (socket.IPPROTO_TCP, "TCP_KEEPCNT", 3),
        (socket.IPPROTO_TCP, "TCP_USER_TIMEOUT", 50_000),
    ]
    if hasattr(socket, name)
]


def set_options(handle: socket.socket) -> None:
    """Set the options, unless they were inherited from a listening socket that has them."""
    # A UNIX socket has no TCP options, and a connection may already have been reset.
    with suppress(OSError):
        level, option, value = _OPTIONS[-1]
        if handle.getsockopt(level, option) != value:
            for level, option, value in _OPTIONS:
                handle.setsockopt(level, option, value)


def set_transport_options(transport: Any) -> None:
    """Tune the socket under a transport and any wrappers, such as TLS, if there is one."""
    while hasattr(transport, "transport"):
        transport = transport.transport
    if hasattr(transport, "getHandle"):
        set_options(transport.getHandle())


def can_half_close(transport: object) -> bool:
    # TLS has its own exchange for closing, which also waits for the client.
    return hasattr(transport, "loseWriteConnection") and not ISSLTransport.providedBy(transport)


def has_hung_up(transport: object) -> bool:
    """Whether the next read, which the reactor has yet to make, would find the end."""
    handle = getattr(transport, "socket", None)
    try:
        return handle is not None and not handle.recv(1, _PEEK)
    except OSError as error:
        return not isinstance(error, BlockingIOError)


def describe(address: Any) -> tuple[str | None, str]:
    """A Twisted address as a host, if it has one, and as words for the log."""
    if not hasattr(address, "host"):
        return None, "unix socket"
    host = address.host.removeprefix("::ffff:")
    return host, f"[{host}]:{address.port}" if ":" in host else f"{host}:{address.port}"
