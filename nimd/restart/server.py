"""The whole server as a snapshot's state, put together from its parts. No I/O."""

from collections.abc import Callable, Mapping, Sequence
from pkgutil import resolve_name
from typing import Any

from attrs import frozen

from nimd.admin.actions import Admin
from nimd.core.lobby import Lobby
from nimd.protocols.connection import Connection
from nimd.protocols.factory import LobbyFactory
from nimd.protocols.limits import ConnectionLimiter, Disconnect
from nimd.restart import connections, matches, players, results
from nimd.restart.pause import Pause
from nimd.restart.snapshot import Plain, Unreadable
from nimd.tournaments.director import Director


@frozen
class Server:
    """All that lives only in a daemon's memory."""

    lobby: Lobby
    limiter: ConnectionLimiter
    #: By the label of their connections.
    factories: Mapping[str, LobbyFactory]
    host: Admin | None = None
    #: Paused, for as long as any of these methods is at work.
    director: Director | None = None
    #: For a label that is not served, so that its clients can be sent away in their own words.
    spare_factory: Callable[[str], LobbyFactory | None] = lambda label: None

    @property
    def _browsers(self) -> Any:
        """None without a web port, for then its package is not even imported."""
        web = self.factories.get("web")
        return web and resolve_name("nimd.restart.browsers:Browsers")(web)

    def dump(self, pause: Pause) -> Plain:
        """Write down all but the connections of a server that is at rest. Nothing is changed."""
        lobby = self.lobby
        return {
            "players": players.dump(lobby),
            "matches": [matches.dump(match, pause) for match in lobby.matches.values()],
            "tournaments": self.director.dump() if self.director else [],
            "browsers": self._browsers and self._browsers.dump(),
        }

    def give_up(
        self, carried: Sequence[Connection], detach: Callable[[Connection], bytes]
    ) -> Plain:
        """Write down the connections, and leave the server empty without telling them."""
        lobby = self.lobby
        for match in lobby.matches.values():
            matches.freeze(match)
        if self._browsers:
            self._browsers.give_up()
        saved = [connections.give_up(connection, detach) for connection in carried]
        for player in list(lobby.queues.values()):
            lobby.withdraw(player)
        lobby.players.clear()
        lobby.matches.clear()
        return {"connections": saved, "results": [*map(results.dump, lobby.recorder.hand_over())]}

    def take_up(self, state: Plain, arrived: Sequence[Connection | None]) -> None:
        """Rebuild it around new connections, with None for any whose port is no longer served."""
        lobby = self.lobby
        results.load(lobby.recorder, state.get("results", ()))
        if len(arrived) != len(state["connections"]):
            raise Unreadable(f"{len(arrived)} of its {len(state['connections'])} sockets came")
        both = zip(arrived, state["connections"], strict=True)
        pairs = [(connection, saved) for connection, saved in both if connection]
        named = connections.load(self.limiter, pairs)
        if browsers := self._browsers and state.get("browsers"):
            named |= self._browsers.load(browsers)
        players.load(lobby, state["players"], named)
        games = [(matches.load(lobby, saved), saved) for saved in state["matches"]]
        lobby.recorder.ids_in_use = frozenset(lobby.matches)
        if self.director:
            played = [(match, saved.get("tournament")) for match, saved in games]
            self.director.restore(state.get("tournaments", []), played)
        connections.load_observers(lobby, pairs)
        for match, saved in games:
            matches.resume(match, saved)
        if browsers:
            self._browsers.resume(browsers)
        if self.host:
            self.host.kick_unauthorized()  # A name may have been claimed in the gap.

    def abandon(self, arrived: Sequence[Connection | None]) -> None:
        """End whatever could not be taken up, as a stop would."""
        self.lobby.abort_matches()
        if self._browsers:
            self._browsers.abandon()
        for connection in arrived:
            if connection and not connection.closing:
                connection.disconnect(Disconnect.STOPPING)
