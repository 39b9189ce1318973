"""The order of events in a restart, on either side of the gap."""

import socket
from typing import Any

from nimd.protocols.connection import Connection
from nimd.protocols.limits import Disconnect
from nimd.protocols.player import PlayerConnection
from nimd.protocols.sockets import describe
from nimd.restart import snapshot, sockets
from nimd.restart.parcel import IncomingParcel, Manager, OutgoingParcel
from nimd.restart.pause import Pause, connections_of
from nimd.restart.server import Server


class Restart:
    """Hands a server to the next process, or takes one up from the last."""

    def __init__(self, reactor: Any, server: Server, manager: Manager) -> None:
        self._reactor = reactor
        self._server = server
        self._manager = manager
        self._log = server.lobby.log

    async def hand_over(self) -> None:
        """Leave the server empty, or else say why not and leave it to be stopped as usual."""
        try:
            await self._fill(await OutgoingParcel.offer(self._manager))
        except OSError as error:
            self._log.warn(f"cannot hand over: {error.strerror or error}; stopping instead")
        except Exception:
            self._log.exception("a bug while handing over; stopping instead")

    async def _fill(self, parcel: OutgoingParcel) -> None:
        server = self._server
        pause = Pause(server.lobby, server.limiter, sockets.can_be_carried)
        try:
            await pause.come_to_rest()
            state = server.dump(pause)
            carried = [*filter(sockets.can_be_carried, connections_of(server.limiter))]
            carried.sort(key=lambda connection: connection.label)
            parcel.add_sockets((one.label, sockets.descriptor_of(one)) for one in carried)
        except Exception:
            parcel.withdraw()
            pause.lift()
            raise
        state |= server.give_up(carried, lambda one: sockets.detach(self._reactor, one))
        parcel.seal(snapshot.encode(state))
        self._log.info(f"handed over {len(carried)} connections and {len(state['matches'])} games")

    def take_up(self, room: int) -> None:
        """Call this last in a start, before the reactor runs. It has `room` for so many sockets."""
        if not (parcel := IncomingParcel(self._manager)):
            return
        arrived = [self._connect(label, handle) for label, handle in parcel.sockets(room)]
        try:
            if arrived or parcel.snapshot():
                self._rebuild(parcel.snapshot(), arrived)
        finally:
            parcel.empty()
        self._end_deserted_games()

    def _rebuild(self, data: bytes, arrived: list[Connection | None]) -> None:
        server = self._server
        try:
            server.take_up(snapshot.decode(data), arrived)
        except snapshot.Unreadable as why:
            self._log.error(f"cannot take up the last snapshot: {why}; its games are aborted")
            server.abandon(arrived)
        except Exception:
            self._log.exception("a bug while taking up the last snapshot; its games are aborted")
            server.abandon(arrived)
        else:
            games = len(server.lobby.matches)
            self._log.info(f"took up {len(arrived)} connections and {games} games")

    def _end_deserted_games(self) -> None:
        """If both players left in the gap, nothing says who went first, so neither forfeits."""
        for match in list(self._server.lobby.matches.values()):
            players = [
                one
                for one in match.audience
                if isinstance(one, PlayerConnection) and one.match is match
            ]
            if len(players) == len(match.names) and all(map(sockets.has_gone, players)):
                for player in sorted(players, key=lambda one: one.seat != match.to_act):
                    player.dataReceived(sockets.last_words(player))
                match.abort()

    def _connect(self, label: str, handle: socket.socket) -> Connection | None:
        """Not through `makeConnection`, for the client has been admitted already."""
        factory = self._server.factories.get(label) or self._server.spare_factory(label)
        if factory is None:
            handle.close()
            return None
        connection = factory.build_connection()
        connection.transport = sockets.attach(self._reactor, handle, connection)
        connection.transport.registerProducer(connection, True)
        if label in self._server.factories:
            return connection
        connection.address = describe(connection.transport.getPeer())[1]
        connection.disconnect(Disconnect.STOPPING)
        return None
