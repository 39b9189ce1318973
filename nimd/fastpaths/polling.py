"""The epoll reactor's loop, cut down to the common case.

Each pass reads every ready socket, then handles all the input, then sends all the output. That
keeps the CPU's caches warm, and skips Twisted's logging context for each socket. Any event other
than input on a `DirectTransport` is passed to the reactor's own handler.

This uses the reactor's private attributes. A reactor that lacks them is not patched.
"""

import os
import select
from collections.abc import Callable
from time import monotonic
from typing import Any

from nimd.fastpaths.direct import DONTWAIT, READ_BYTES, DirectTransport, outbox
from nimd.runtime.log import Log

#: Timers and output get their turn after at most this many sockets.
MAX_EVENTS = 256
#: A bot replies faster than a sleeping core wakes, so busy-poll for this long after sending, but
#: only if the last reply came that fast. With human players it would double the cost of a move.
SPIN_SECONDS = 0.0002

_Events = list[tuple[int, int]]


def install(reactor: Any, log: Log) -> bool:
    """Return whether the reactor was changed."""
    if type(reactor).__name__ != "EPollReactor" or not hasattr(reactor, "_newTimedCalls"):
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
        self._reactor = reactor
        self._poll: Callable[[float, int], _Events] = reactor._poller.poll
        self._selectables = reactor._selectables
        self._read_or_write = reactor._doReadOrWrite
        self._log = log
        self._spin_until = 0.0
        self._should_spin = False

    def turn(self, timeout: float | None) -> None:
        """Poll until the reactor has work of its own: a timer, or a call from a thread."""
        if outbox:
            self._send()
            timeout = 0  # Sending may have set a timer.
        reactor, due = self._reactor, monotonic() + (timeout or 0)
        while self._handle(self._wait(timeout)):
            timeout = due - monotonic()
            if timeout <= 0 or reactor._newTimedCalls or reactor.threadCallQueue:
                return

    def _wait(self, timeout: float | None) -> _Events:
        if timeout == 0:
            return self._poll(0, MAX_EVENTS)
        while self._should_spin and monotonic() < self._spin_until:
            if events := self._poll(0, MAX_EVENTS):
                return events
            os.sched_yield()  # The client may be waiting for this very core.
        events = self._poll(-1 if timeout is None else timeout, MAX_EVENTS)
        self._should_spin = monotonic() < self._spin_until
        return events

    def _handle(self, events: _Events) -> bool:
        """Return False if the reactor handled an event, which may reset a timer or stop it."""
        only_input = True
        for source, protocol, descriptor, event, data in self._read(events):
            try:
                if data:
                    protocol.dataReceived(data)
                elif source is None or source is not self._selectables.get(descriptor):
                    pass  # Closed, or replaced by Twisted's transport, since the poll.
                elif data is None:
                    only_input = False
                    self._read_or_write(source, descriptor, event)
                else:
                    source.received(data)
            except Exception:
                self._log.exception(f"a bug while serving descriptor {descriptor}")
                if protocol:
                    protocol.abort()
        if outbox:
            # Write to the opponent before the mover, since the opponent is next to reply.
            if events and outbox[0] is source:
                outbox.reverse()
            self._send()
        return only_input

    def _read(self, events: _Events) -> list[tuple[Any, Any, int, int, bytes | None]]:
        """Read each ready socket. The data is None for events that the reactor must handle."""
        ready = []
        for descriptor, event in events:
            source, protocol, data = self._selectables.get(descriptor), None, None
            if type(source) is DirectTransport and not event & select.EPOLLERR:
                try:
                    protocol, data = source.protocol, source.socket.recv(READ_BYTES, DONTWAIT)
                except OSError:
                    data = None
            ready.append((source, protocol, descriptor, event, data))
        return ready

    def _send(self) -> None:
        for transport in outbox:
            transport.flush()
        outbox.clear()
        self._spin_until = monotonic() + SPIN_SECONDS
