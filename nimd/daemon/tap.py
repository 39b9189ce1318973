"""What `twistd nimd` runs: `Options`, and `makeService` to build the daemon from them."""

import importlib
from pkgutil import resolve_name
from typing import Any

from nimd.core.lobby import Lobby
from nimd.daemon.listeners import Listener, connection_limit
from nimd.daemon.log import GatheredLog
from nimd.daemon.options import Options
from nimd.daemon.service import Daemon
from nimd.protocols.limits import ConnectionLimiter
from nimd.records.store import Store
from nimd.runtime.worker import Worker

__all__ = ["Options", "makeService"]

#: Each way in: its option, its name in the log, and its factory, imported only if it is wanted.
LISTENERS = [
    ("port", "ngp", "nimd.protocols.ngp.server:NGPFactory"),
    ("nim3-port", "nim3", "nimd.protocols.nim3.server:Nim3Factory"),
    ("hello-port", "hello", "nimd.protocols.hello.server:HelloFactory"),
    ("ttt-port", "ttt", "nimd.protocols.ttt.server:TTTFactory"),
    ("web-port", "web", "nimd.web.site:WebFactory"),
]


def makeService(options: Options) -> Daemon:
    reactor: Any = importlib.import_module("twisted.internet.reactor")

    def worker(name: str) -> Worker:
        return Worker(reactor.callFromThread, name)

    log = GatheredLog(reactor, options["log-level"], worker("log"))
    store = Store(options["db"], reactor, log, worker("db-write"), worker("db-read"))
    lobby = Lobby(
        clock=reactor,
        move_timeout=options["move-timeout"],
        bot_after=options["bot-after"],
        recorder=store,
        log=log,
    )
    limiter = ConnectionLimiter(
        reactor,
        connection_limit(options["max-connections"]),
        options["max-per-address"],
        options["handshake-timeout"],
    )
    daemon = Daemon(reactor, options, log, store, lobby, limiter)
    for option, label, factory in LISTENERS:
        if (where := options[option]) is not None:
            way_in = resolve_name(factory)(lobby, limiter=limiter)
            Listener(reactor, log, label, way_in, where, options["interface"]).setServiceParent(  # type: ignore[no-untyped-call]
                daemon
            )
    return daemon
