"""What `twistd nimd` runs: `Options`, and `makeService` to build the daemon from them."""

from typing import Any

from nimd.admin.actions import Admin
from nimd.admin.server import AdminService
from nimd.core.lobby import Lobby
from nimd.daemon import twistd
from nimd.daemon.endpoints import actual_port
from nimd.daemon.listeners import Listener, raise_file_limit
from nimd.daemon.options import Options
from nimd.daemon.service import Daemon, exit_on_error
from nimd.daemon.systemd import Notifier
from nimd.fastpaths import BufferedLog
from nimd.protocols.factory import LobbyFactory
from nimd.protocols.hello.server import HelloFactory
from nimd.protocols.limits import ConnectionLimiter
from nimd.protocols.ngp.server import NGPFactory
from nimd.protocols.nim3.server import Nim3Factory
from nimd.protocols.ttt.pacing import PacedTTTFactory
from nimd.records.store import Store
from nimd.restart.handover import Handover
from nimd.restart.state import DaemonState
from nimd.runtime.log import Log
from nimd.runtime.worker import Worker
from nimd.tournaments.director import Director

__all__ = ["Options", "makeService"]


def makeService(options: Options) -> Daemon:
    # Not at the top: twistd installs the reactor that was asked for after it loads the plugin.
    from twisted.internet import reactor as installed

    reactor: Any = installed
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
    max_sockets = raise_file_limit(reactor)
    limiter = ConnectionLimiter(
        reactor,
        min(options["max-connections"] or max_sockets, max_sockets),
        options["max-per-address"],
        options["handshake-timeout"],
    )

    # Around it: tournaments, the admin's commands, and a factory for each port.
    director = Director(lobby, store, options["db"], address=actual_port(reactor, options["port"]))
    admin = Admin(lobby, store, limiter, director)
    ports: dict[LobbyFactory, int | str | None] = {
        NGPFactory(lobby, limiter=limiter): options["port"],
        Nim3Factory(lobby, limiter=limiter): options["nim3-port"],
        HelloFactory(lobby, limiter=limiter): options["hello-port"],
        PacedTTTFactory(lobby, limiter=limiter): options["ttt-port"],
    }
    web = None
    if options["web-port"] is not None:
        from nimd.web.site import WebFactory  # Its libraries take memory, so only if it is wanted.

        web = WebFactory(lobby, limiter=limiter, director=director)
        ports[web] = options["web-port"]

    # The service that twistd starts and stops, with a child for each socket that it listens on.
    systemd = Notifier(reactor)
    state = DaemonState(lobby, limiter, admin, director, web)
    handover = Handover(reactor, state, ports, systemd, max_sockets)
    daemon = Daemon(reactor, options, lobby, limiter, store, director, handover, systemd)
    daemon.addService(AdminService(reactor, log, admin, options["db"], options["admin"]))  # type: ignore[no-untyped-call]
    for factory, where in ports.items():
        if where is not None:
            with exit_on_error():
                daemon.addService(Listener(reactor, options, log, factory, where))  # type: ignore[no-untyped-call]
    return daemon
