"""The order of events in a restart, in the old process and in the new one."""

import socket
from collections.abc import Mapping
from typing import Any

from nimd.protocols.connection import OPEN, Connection
from nimd.protocols.factory import LobbyFactory
from nimd.protocols.limits import MAX_EXTRA_CLOSING, Disconnect
from nimd.protocols.player import PlayerConnection
from nimd.protocols.sockets import describe
from nimd.restart import snapshot, sockets
from nimd.restart.descriptor_store import IncomingPayload, Manager, OutgoingPayload
from nimd.restart.pause import Pause, connections_of
from nimd.restart.state import DaemonState
from nimd.runtime.plurals import plural


class Handover:
    """Hands the daemon's state to the next process, or restores it from the last.

    `ports` has where each factory listens, or None. `max_sockets` is what the file limit allows.
    """

    def __init__(
        self,
        reactor: Any,
        state: DaemonState,
        ports: Mapping[LobbyFactory, int | str | None],
        manager: Manager,
        max_sockets: int,
    ) -> None:
        self._reactor = reactor
        self._state = state
        self._ports = ports
        self._manager = manager
        self._max_sockets = max_sockets + MAX_EXTRA_CLOSING
        self._log = state.lobby.log

    async def hand_over(self) -> None:
        """Leave the daemon empty. If that fails, log why and leave it to be stopped as usual."""
        try:
            await self._save(await OutgoingPayload.reserve(self._manager))
        except OSError as error:
            self._log.warn(f"cannot hand over: {error.strerror or error}; stopping instead")
        except Exception:
            self._log.exception("a bug while handing over; stopping instead")

    async def _save(self, payload: OutgoingPayload) -> None:
        state = self._state
        pause = Pause(state.lobby, state.limiter, sockets.can_detach)
        try:
            await pause.begin()
            saved = state.snapshot()
            connections = [*filter(sockets.can_detach, connections_of(state.limiter))]
            connections.sort(key=lambda connection: connection.label)
            payload.add_sockets((one.label, sockets.descriptor_of(one)) for one in connections)
        except Exception:
            payload.cancel()
            pause.cancel()
            raise
        saved |= state.detach(connections, lambda one: sockets.detach(self._reactor, one))
        payload.finish(snapshot.encode(saved))
        # Only now: if the snapshot could not be written, they are still this process's to store.
        recorder = state.lobby.recorder
        recorder.mark_handed_over(recorder.unstored())
        self._log.info(f"handed over {_counts(len(connections), len(saved['matches']))}")

    def restore(self) -> None:
        """Call this last in a start, before the reactor runs."""
        if not (payload := IncomingPayload(self._manager)):
            return
        connections = [
            self._connect(label, handle)
            for label, handle in payload.read_sockets(self._max_sockets)
        ]
        try:
            if connections or payload.read_snapshot():
                self._restore(payload.read_snapshot(), connections)
        finally:
            payload.clear()
        self._abort_abandoned_games()

    def _restore(self, data: bytes, connections: list[Connection | None]) -> None:
        state = self._state
        saved = None
        try:
            saved = snapshot.decode(data)
            state.restore(saved, connections)
        except snapshot.Unreadable as why:
            self._log.error(f"cannot take up the last snapshot: {why}; its games are aborted")
            if saved is None:
                self._log.error("any results that the last process logged as not stored are lost")
            state.abort_restore(connections)
        except Exception:
            self._log.exception("a bug while restoring; the games are aborted")
            state.abort_restore(connections)
        else:
            self._log.info(f"took up {_counts(len(connections), len(state.lobby.matches))}")

    def _abort_abandoned_games(self) -> None:
        """If both players left meanwhile, nobody knows who went first, so none forfeits."""
        for match in list(self._state.lobby.matches.values()):
            players = [
                one
                for one in match.audience
                if isinstance(one, PlayerConnection) and one.match is match
            ]
            if len(players) == len(match.names) and all(map(sockets.has_hung_up, players)):
                for player in sorted(players, key=lambda one: one.seat != match.to_act):
                    player.dataReceived(sockets.read_remaining(player))
                match.abort()

    def _connect(self, label: str, handle: socket.socket) -> Connection | None:
        """Not through `makeConnection`, because the client has been admitted already."""
        factory = next((one for one in self._ports if one.protocol.label == label), None)
        if factory is None:
            handle.close()
            return None
        connection = factory.buildProtocol(None)
        connection.socket_state = OPEN
        connection.transport = sockets.attach(self._reactor, handle, connection)
        connection.transport.registerProducer(connection, True)
        if self._ports[factory] is not None:
            return connection
        connection.address = describe(connection.transport.getPeer())[1]
        connection.disconnect(Disconnect.STOPPING)
        return None


def _counts(connections: int, games: int) -> str:
    return f"{plural(connections, 'connection', 'd')} and {plural(games, 'game', 'd')}"
