"""What `twistd nimd` runs: `Options`, and `makeService` to build the daemon from them."""

import importlib
from functools import cache
from pkgutil import resolve_name
from typing import Any

from nimd.admin.host import Host
from nimd.admin.server import HostService
from nimd.core.lobby import Lobby
from nimd.daemon import twistd
from nimd.daemon.listeners import Listener, connection_limit
from nimd.daemon.options import Options
from nimd.daemon.service import Daemon, plainly
from nimd.fastpaths import GatheredLog
from nimd.handover.server import Server
from nimd.protocols.factory import LobbyFactory
from nimd.protocols.limits import ConnectionLimiter
from nimd.records.store import Store
from nimd.runtime.log import Log
from nimd.runtime.worker import Worker
from nimd.tournaments.director import Director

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
    twistd.move_pidfile_inside(options.twistd)

    def worker(name: str) -> Worker:
        return Worker(reactor.callFromThread, name)

    level = options["log-level"]
    log = (
        Log(level=level) if options["no-fast-paths"] else GatheredLog(reactor, level, worker("log"))
    )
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
        connection_limit(reactor, options["max-connections"]),
        options["max-per-address"],
        options["handshake-timeout"],
    )
    factories: dict[str, LobbyFactory] = {}
    lobby.names.require_keys = bool(options["require-keys"])
    director = Director(lobby, store, options["db"])
    host = Host(lobby, store, limiter, director)

    @cache
    def make_factory(label: str) -> LobbyFactory | None:
        name = next((factory for _, known, factory in LISTENERS if known == label), None)
        extras = {"director": director} if label == "web" else {}
        return resolve_name(name)(lobby, limiter=limiter, **extras) if name else None

    server = Server(lobby, limiter, factories, host, director, make_factory)
    daemon = Daemon(reactor, options, log, store, server, director)
    daemon.addService(HostService(reactor, log, host, options["db"], options["admin"]))  # type: ignore[no-untyped-call]
    for option, label, _ in LISTENERS:
        if (where := options[option]) is not None and (way_in := make_factory(label)):
            factories[label] = way_in
            with plainly():
                daemon.addService(Listener(reactor, options, log, label, way_in, where))  # type: ignore[no-untyped-call]
    return daemon
