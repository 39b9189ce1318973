"""What `twistd nimd` runs: `Options`, and `makeService` to build the daemon from them."""

import importlib
from functools import cache
from pkgutil import resolve_name
from typing import Any

from nimd.admin.actions import Admin
from nimd.admin.server import AdminService
from nimd.core.lobby import Lobby
from nimd.daemon import twistd
from nimd.daemon.listeners import Listener, raise_file_limit
from nimd.daemon.options import Options
from nimd.daemon.service import Daemon, exiting_in_one_line
from nimd.fastpaths import BufferedLog
from nimd.protocols.factory import LobbyFactory
from nimd.protocols.limits import ConnectionLimiter
from nimd.records.store import Store
from nimd.restart.server import Server
from nimd.runtime.log import Log
from nimd.runtime.worker import Worker
from nimd.tournaments.director import Director

__all__ = ["Options", "makeService"]

#: Each way in, by its name in the log: its option, and its factory, imported only if it is wanted.
LISTENERS = {
    "ngp": ("port", "nimd.protocols.ngp.server:NGPFactory"),
    "nim3": ("nim3-port", "nimd.protocols.nim3.server:Nim3Factory"),
    "hello": ("hello-port", "nimd.protocols.hello.server:HelloFactory"),
    "ttt": ("ttt-port", "nimd.protocols.ttt.server:TTTFactory"),
    "web": ("web-port", "nimd.web.site:WebFactory"),
}


def makeService(options: Options) -> Daemon:
    reactor: Any = importlib.import_module("twisted.internet.reactor")
    twistd.move_pidfile_inside(options.twistd)

    def worker(name: str) -> Worker:
        return Worker(reactor.callFromThread, name)

    # The centre: one lobby, where its results go, and the limits on all who connect to it.
    level = options["log-level"]
    log = (
        Log(level=level) if options["no-fast-paths"] else BufferedLog(reactor, level, worker("log"))
    )
    store = Store(options["db"], reactor, log, worker("db-write"), worker("db-read"))
    lobby = Lobby(
        clock=reactor,
        move_timeout=options["move-timeout"],
        bot_after=options["bot-after"],
        recorder=store,
        log=log,
    )
    lobby.names.require_keys = bool(options["require-keys"])
    room = raise_file_limit(reactor)
    limiter = ConnectionLimiter(
        reactor,
        min(options["max-connections"] or room, room),
        options["max-per-address"],
        options["handshake-timeout"],
    )

    # Around it: tournaments, the host, and a factory for each way in.
    director = Director(lobby, store, options["db"])
    host = Admin(lobby, store, limiter, director)

    @cache
    def make_factory(label: str) -> LobbyFactory:
        extras = {"director": director} if label == "web" else {}
        factory: LobbyFactory = resolve_name(LISTENERS[label][1])(lobby, limiter=limiter, **extras)
        return factory

    def spare_factory(label: str) -> LobbyFactory | None:
        return make_factory(label) if label in LISTENERS else None

    ports = {label: options[option] for label, (option, _) in LISTENERS.items()}
    factories = {label: make_factory(label) for label in ports if ports[label] is not None}

    # The service that twistd starts and stops, with a child for each socket that it listens on.
    server = Server(lobby, limiter, factories, host, director, spare_factory)
    daemon = Daemon(reactor, options, log, store, server, director, room)
    daemon.addService(AdminService(reactor, log, host, options["db"], options["admin"]))  # type: ignore[no-untyped-call]
    for label, factory in factories.items():
        with exiting_in_one_line():
            daemon.addService(Listener(reactor, options, log, label, factory, ports[label]))  # type: ignore[no-untyped-call]
    return daemon
