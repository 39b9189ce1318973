"""AMP on the admin socket. It translates to `Admin`, as the game protocols do to the lobby."""

import os
from contextlib import suppress
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.interfaces import IDelayedCall
from twisted.internet.protocol import Factory
from twisted.internet.task import LoopingCall
from twisted.protocols import amp
from twisted.python.failure import Failure

from nimd.admin import commands, sockets
from nimd.admin.actions import Admin
from nimd.core.names.keys import Claim
from nimd.records.store import LONG_WRITE_SECONDS, WRITE_SECONDS
from nimd.records.tables.seasons import Copied
from nimd.runtime.log import Log
from nimd.runtime.timers import Clock, cancel
from nimd.tournaments.plan import Plan

MAX_CONNECTIONS = 32
#: A connection is for one command. These allow for the longest roster and the slowest write.
MAX_BYTES = 16 * 1024 * 1024
CONNECTION_SECONDS = LONG_WRITE_SECONDS + 5 * WRITE_SECONDS
#: How often to check that the socket has not been moved or removed.
CHECK_SECONDS = 1.0

Response = dict[str, Any]


class AdminProtocol(amp.AMP):
    """One command's connection."""

    transport: Any
    factory: "AdminFactory"
    _deadline: IDelayedCall | None = None
    _received = 0

    @commands.Who.responder
    def who(self) -> Response:
        players, unnamed = self.factory.admin.who()
        return {"players": players, "unnamed": unnamed}

    @commands.Kick.responder
    def kick(self, name: str, minutes: float | None) -> Response:
        return {"report": self.factory.admin.kick(name, minutes)}

    @commands.ClaimNames.responder
    async def claim(self, claims: list[Claim], replace: bool) -> Response:
        return {"earlier": await self.factory.admin.claim(claims, replace)}

    @commands.Release.responder
    async def release(self, names: list[str]) -> Response:
        return {"released": await self.factory.admin.release(names)}

    @commands.Forget.responder
    async def forget(self, name: str) -> Response:
        return {"report": await self.factory.admin.forget(name)}

    @commands.ResultsFile.responder
    async def results_file(self) -> Response:
        return {"path": await self.factory.admin.results_file()}

    @commands.ClearSeason.responder
    async def clear_season(self, copied: Copied) -> Response:
        await self.factory.admin.clear_season(copied)
        return {}

    @commands.StartTournament.responder
    async def start_tournament(self, plan: Plan) -> Response:
        return {"report": await self.factory.admin.start_tournament(plan)}

    @commands.StopTournament.responder
    async def stop_tournament(self, id: int) -> Response:
        await self.factory.admin.stop_tournament(id)
        return {}

    @commands.AddEntrants.responder
    async def add_entrants(self, id: int, names: list[str]) -> Response:
        return {"lines": await self.factory.admin.add_entrants(id, names)}

    @commands.DropEntrants.responder
    async def drop_entrants(self, id: int, names: list[str]) -> Response:
        return {"lines": await self.factory.admin.drop_entrants(id, names)}

    @commands.ListTournaments.responder
    async def list_tournaments(self) -> Response:
        return {"report": await self.factory.admin.list_tournaments()}

    @commands.ShowTournament.responder
    async def show_tournament(self, id: int, crosstable: bool) -> Response:
        return {"report": await self.factory.admin.show_tournament(id, crosstable)}

    def ampBoxReceived(self, box: amp.Box) -> None:
        if amp.COMMAND not in box or amp.ASK not in box or amp.ANSWER in box or amp.ERROR in box:
            raise amp.MalformedAmpBox
        super().ampBoxReceived(box)  # type: ignore[no-untyped-call]

    def dispatchCommand(self, box: amp.Box) -> Deferred[Any]:
        answer: Deferred[Any] = super().dispatchCommand(box)  # type: ignore[no-untyped-call]
        return answer.addErrback(self._log_failure, box[amp.COMMAND])

    def _log_failure(self, failure: Failure, command: bytes) -> Failure:
        error = failure.value
        if isinstance(error, amp.RemoteAmpError) and error.errorCode in commands.ERRORS.values():
            self.factory.admin.log(f"{command.decode()} failed: {error.description}")
        return failure

    def connectionMade(self) -> None:
        self.factory.connections.add(self)
        self._deadline = self.factory.clock.callLater(
            CONNECTION_SECONDS, self._abort, "it is too slow"
        )

    def dataReceived(self, data: bytes) -> None:
        self._received += len(data)
        if self._received > MAX_BYTES:
            self._abort("it has sent too much")
            return
        try:
            super().dataReceived(data)  # type: ignore[no-untyped-call]
        except Exception:
            # Only parse errors arrive here. AMP catches and logs a responder's exceptions.
            self._abort("it has sent something that is not a command")

    def connectionLost(self, reason: Failure) -> None:  # type: ignore[override]
        cancel(self._deadline)
        self.factory.connections.discard(self)
        super().connectionLost(reason)  # type: ignore[no-untyped-call]

    def _abort(self, why: str) -> None:
        self.factory.admin.log(f"closed a connection: {why}")
        self.transport.abortConnection()


class AdminFactory(Factory):
    """Makes an `AdminProtocol` for each command, up to a limit."""

    protocol: Any = AdminProtocol
    noisy = False

    def __init__(self, admin: Admin, clock: Clock) -> None:
        self.admin = admin
        self.clock = clock
        self.connections: set[AdminProtocol] = set()

    def buildProtocol(self, addr: Any) -> Any:
        if len(self.connections) >= MAX_CONNECTIONS:
            self.admin.log("closed a connection: too many are open")
            return None
        return super().buildProtocol(addr)


class AdminService(Service):
    """Starts `Admin` and listens on the admin socket. Failing to listen is only a warning."""

    def __init__(
        self, reactor: Any, log: Log, admin: Admin, database: str, path: str | None
    ) -> None:
        self._reactor = reactor
        self._log = log
        self._admin = admin
        self._database = database
        self._path = path
        self._port: sockets.PrivatePort | None = None
        self._factory = AdminFactory(admin, reactor)
        self._check = LoopingCall(self._listen_again_if_gone)
        self._check.clock = reactor

    def startService(self) -> None:
        super().startService()  # type: ignore[no-untyped-call]
        self._admin.start()
        if self._path == sockets.OFF:
            return
        if not (path := self._path or sockets.path_beside(self._database)):
            self._log.info("no admin socket: there is no results file; give --admin PATH for one")
            return
        try:
            self._listen(path)
        except OSError as error:
            why = error.strerror or "the path is too long"
            self._log.warn(f"no admin socket at {path}: {why}; give --admin PATH for another")
        else:
            self._check.start(CHECK_SECONDS, now=False)

    def stopService(self) -> Deferred[Any] | None:
        super().stopService()  # type: ignore[no-untyped-call]
        self._admin.stop()
        if self._check.running:
            self._check.stop()
        port, self._port = self._port, None
        return maybeDeferred(port.stopListening) if port else None

    def _listen(self, path: str) -> None:
        port = sockets.PrivatePort(path, self._factory, self._reactor)
        port.startListening()
        self._port = port
        self._log.info(f"the admin socket is {path}")

    def _listen_again_if_gone(self) -> None:
        if (old := self._port) and not os.path.lexists(old.path):
            with suppress(OSError):  # The next check tries again.
                self._listen(str(old.path))
                # Or a command on the moved results file would act on this daemon's new one.
                old.stopListening()  # type: ignore[no-untyped-call]
