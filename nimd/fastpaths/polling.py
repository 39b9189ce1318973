"""The epoll reactor's loop, cut down to the common case.

A turn reads every ready socket, then handles all that was read, then sends all that was written.
The kernel and the interpreter each stay in the processor's caches for a whole stretch, and no
logging context is made for each socket. Whatever is not plain input goes the reactor's own way.

This leans on the reactor's private names, so any reactor that lacks them is left as it is.
"""

import os
import select
from collections.abc import Callable
from time import monotonic
from typing import Any

from nimd.fastpaths.direct import NOW, READ_BYTES, DirectTransport, outbox
from nimd.runtime.log import Log

#: Timers and output get their turn after at most this many sockets.
MAX_SOCKETS_A_TURN = 256
#: After sending, the loop stays awake this long: a bot answers sooner than a sleeping core wakes.
AWAKE_SECONDS = 0.0002

_Events = list[tuple[int, int]]


def install(reactor: Any, log: Log) -> bool:
    """Return whether the reactor was changed."""
    if type(reactor).__name__ != "EPollReactor":
        return False
    try:
        reactor.doIteration = _Loop(reactor, log).turn
    except AttributeError:
        return False
    return True


def is_installed(reactor: Any) -> bool:
    return isinstance(getattr(reactor.doIteration, "__self__", None), _Loop)


class _Loop:
    """Stands in for the reactor's `doIteration`."""

    def __init__(self, reactor: Any, log: Log) -> None:
        self._poll: Callable[[float, int], _Events] = reactor._poller.poll
        self._sources = reactor._selectables
        self._serve = reactor._doReadOrWrite
        self._log = log
        self._awake_until = 0.0

    def turn(self, timeout: float | None) -> None:
        if outbox:
            self._send()
            timeout = 0  # Sending may have set a timer.
        for source, protocol, descriptor, event, data in self._read(self._wait(timeout)):
            try:
                if data:
                    protocol.dataReceived(data)
                elif source is None or source is not self._sources.get(descriptor):
                    pass  # Gone, or handed over, since the poll.
                elif data is None:
                    self._serve(source, descriptor, event)
                else:
                    source.received(data)
            except Exception:
                self._log.bug(f"a bug while serving {source!r}")
                if protocol:
                    protocol.abort()
        if outbox:
            self._send()

    def _wait(self, timeout: float | None) -> _Events:
        while timeout != 0 and monotonic() < self._awake_until:
            if events := self._poll(0, MAX_SOCKETS_A_TURN):
                return events
            os.sched_yield()  # The client may be waiting for this very core.
        return self._poll(-1 if timeout is None else timeout, MAX_SOCKETS_A_TURN)

    def _read(self, events: _Events) -> list[tuple[Any, Any, int, int, bytes | None]]:
        """The data is None for whatever the reactor has to see to itself."""
        ready = []
        for descriptor, event in events:
            source, protocol, data = self._sources.get(descriptor), None, None
            if type(source) is DirectTransport and not event & select.EPOLLERR:
                try:
                    protocol, data = source.protocol, source.socket.recv(READ_BYTES, NOW)
                except OSError:
                    data = None
            ready.append((source, protocol, descriptor, event, data))
        return ready

    def _send(self) -> None:
        for transport in outbox:
            transport.flush()
        outbox.clear()
        self._awake_until = monotonic() + AWAKE_SECONDS
