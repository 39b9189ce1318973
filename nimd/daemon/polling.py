"""Speed: the epoll reactor's loop, cut down to the common case.

A turn reads every ready socket, then handles all that was read, then sends all that was written.
The kernel and the interpreter each stay in the processor's caches for a whole stretch, and no
logging context is made for each socket. Whatever is not plain input goes the reactor's own way.

This leans on the reactor's private names, so any reactor that lacks them is left as it is.
"""

import select
from typing import Any

from nimd.core.log import Log
from nimd.daemon.direct import NOW, READ_BYTES, DirectTransport, outbox

#: Timers and output get their turn after at most this many sockets.
MOST_SOCKETS_A_TURN = 256


def streamline(reactor: Any, log: Log) -> bool:
    """Return whether the reactor was changed."""
    if type(reactor).__name__ != "EPollReactor":
        return False
    try:
        poll, selectables = reactor._poller.poll, reactor._selectables
        serve = reactor._doReadOrWrite
    except AttributeError:
        return False
    readable, broken = select.EPOLLIN, select.EPOLLERR

    def iterate(timeout: float | None) -> None:
        if outbox:
            send()
            timeout = 0  # Sending may have set a timer.
        ready: list[tuple[Any, Any, int, int, bytes | None]] = []
        for descriptor, event in poll(-1 if timeout is None else timeout, MOST_SOCKETS_A_TURN):
            source, protocol, data = selectables.get(descriptor), None, None
            if type(source) is DirectTransport and event & readable and not event & broken:
                try:
                    protocol, data = source.protocol, source.socket.recv(READ_BYTES, NOW)
                except OSError:
                    data = None
            ready.append((source, protocol, descriptor, event, data))
        for source, protocol, descriptor, event, data in ready:
            try:
                if data:
                    protocol.dataReceived(data)
                elif source is None or source is not selectables.get(descriptor):
                    pass  # Gone, or handed over, since the poll.
                elif data is None:
                    serve(source, descriptor, event)
                else:
                    source.received(data)
            except Exception:
                log.bug(f"a bug while serving {source!r}")
                if protocol:
                    protocol.cut_off()
        send()

    def send() -> None:
        for transport in outbox:
            transport.flush()
        outbox.clear()

    reactor.doIteration = iterate
    return True
