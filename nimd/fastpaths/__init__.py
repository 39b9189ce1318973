"""Speed, and nothing else: these are on by default, and `--no-fast-paths` turns them off.

A reader can skip this package. It patches Twisted and uses private names, so each part looks for
the names that it needs, and leaves Twisted's own code in place if they have gone.

- `polling`: the epoll reactor's loop, cut down to the common case.
- `direct`: a TCP transport that sends a turn's writes in one burst.
- `accepting`: new connections go straight onto that transport.
- `log`: lines are buffered, and written from a thread.
"""

import gc
from typing import Any

from nimd.fastpaths import accepting, polling
from nimd.fastpaths.log import BufferedLog
from nimd.runtime.log import Log

__all__ = ["BufferedLog", "install", "tune_collector"]


def install(reactor: Any, port: Any, log: Log) -> None:
    """Speed up a listening port, and the reactor that serves it."""
    if polling.install(reactor, log):
        accepting.install(port, log)


def tune_collector() -> None:
    """The modules never become garbage, and a game's objects die without a collection.

    A closed WebSocket's parser does need one, so they are rare rather than off.
    """
    gc.collect()
    gc.freeze()
    gc.set_threshold(5000, 10, 10)
