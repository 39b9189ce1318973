"""The epoll reactor's loop, cut down to the common case.

A round reads every ready socket, then handles all that was read, then sends all that was written.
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
MAX_SOCKETS_A_ROUND = 256
#: A bot answers sooner than a sleeping core wakes. So after sending, the loop stays awake for this
#: long, but only if the last answer came within it: for people, that would double a move's cost.
AWAKE_SECONDS = 0.0002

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
        self._sources = reactor._selectables
        self._serve = reactor._doReadOrWrite
        self._log = log
        self._awake_until = 0.0
        self._answers_are_prompt = False

    def turn(self, timeout: float | None) -> None:
        """Go round until the reactor has work of its own: a timer, or a call from a thread."""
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
            return self._poll(0, MAX_SOCKETS_A_ROUND)
        while self._answers_are_prompt and monotonic() < self._awake_until:
            if events := self._poll(0, MAX_SOCKETS_A_ROUND):
                return events
            os.sched_yield()  # The client may be waiting for this very core.
        events = self._poll(-1 if timeout is None else timeout, MAX_SOCKETS_A_ROUND)
        self._answers_are_prompt = monotonic() < self._awake_until
        return events

    def _handle(self, events: _Events) -> bool:
        """Return whether all was plain input. Anything else may have moved a timer, or stopped."""
        plain = True
        for source, protocol, descriptor, event, data in self._read(events):
            try:
                if data:
                    protocol.dataReceived(data)
                elif source is None or source is not self._sources.get(descriptor):
                    pass  # Gone, or handed over, since the poll.
                elif data is None:
                    plain = False
                    self._serve(source, descriptor, event)
                else:
                    source.received(data)
            except Exception:
                self._log.exception(f"a bug while serving {source!r}")
                if protocol:
                    protocol.abort()
        if outbox:
            # Whoever has just moved is answered last, so that the opponent can reply sooner.
            if events and outbox[0] is source:
                outbox.reverse()
            self._send()
        return plain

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
