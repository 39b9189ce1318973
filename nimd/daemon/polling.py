"""Speed: the epoll reactor's loop without a logging context around every ready socket.

That context only puts a prefix on Twisted's own log lines, and costs as much as refereeing a move.
This leans on the reactor's private names, so any reactor that lacks them is left as it is.
"""

from typing import Any

from nimd.core.log import Log

#: Timers get their turn after at most this many sockets.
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

    def iterate(timeout: float | None) -> None:
        for descriptor, event in poll(-1 if timeout is None else timeout, MOST_SOCKETS_A_TURN):
            if (selectable := selectables.get(descriptor)) is not None:
                try:
                    serve(selectable, descriptor, event)
                except Exception:
                    log.bug(f"a bug while serving {selectable!r}")

    reactor.doIteration = iterate
    return True
