"""Putting the parts' snapshots together, and restoring them in the right order. No I/O."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from attrs import frozen

from nimd.admin.actions import Admin
from nimd.core.bots import HouseBot
from nimd.core.challenges import Challenge
from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.core.names import BOTS
from nimd.core.player import Player, Terms
from nimd.core.result import Result
from nimd.core.series import Series
from nimd.protocols.connection import Connection
from nimd.protocols.limits import ConnectionLimiter, Disconnect
from nimd.protocols.player import PlayerConnection
from nimd.restart.snapshot import Unreadable
from nimd.runtime.json_types import Json
from nimd.runtime.plurals import plural
from nimd.tournaments.director import Director

if TYPE_CHECKING:
    from nimd.web.site import WebFactory


@frozen
class DaemonState:
    """Everything that exists only in a daemon's memory."""

    lobby: Lobby
    limiter: ConnectionLimiter
    admin: Admin | None = None
    #: It must be paused while any of these methods runs.
    director: Director | None = None
    web: "WebFactory | None" = None

    def snapshot(self) -> Json:
        """All but the connections of a paused daemon. This changes nothing."""
        return {
            "players": self.lobby.snapshot(),
            "matches": [*map(_snapshot_match, self.lobby.matches.values())],
            "tournaments": self.director.snapshot() if self.director else [],
            "browsers": self.web and self.web.snapshot(),
        }

    def detach(
        self, connections: Sequence[Connection], detach_socket: Callable[[Connection], bytes]
    ) -> Json:
        """Empty the daemon without telling any client, and return the rest of the snapshot."""
        if self.web:
            self.web.detach()
        saved = [
            one.detach() | {"unsent": detach_socket(one).decode("latin-1")} for one in connections
        ]
        self.lobby.detach()
        unstored = self.lobby.recorder.unstored()
        return {"connections": saved, "results": [result.snapshot() for result in unstored]}

    def restore(self, saved: Json, connections: Sequence[Connection | None]) -> None:
        """`connections` are in the snapshot's order, with None where a port is no longer served."""
        lobby = self.lobby
        # The last process may have stored some of these after all. A repeat is stored only once.
        results = [*map(Result.restore, saved.get("results", ()))]
        for result in results:
            lobby.recorder.record(result, lambda: None, more_coming=False)
        if len(connections) != len(saved["connections"]):
            sent = plural(len(saved["connections"]), "socket", "d")
            raise Unreadable(f"{len(connections)} of its {sent} came")
        pairs = [
            (one, own) for one, own in zip(connections, saved["connections"], strict=True) if one
        ]
        players: dict[str, Player] = {
            own.get("name"): one for one, own in pairs if isinstance(one, Player)
        }
        for connection, own in pairs:
            connection.restore(own)
        browsers = self.web and saved.get("browsers")
        sessions = self.web.restore_sessions(browsers) if self.web and browsers else {}
        lobby.restore(saved["players"], {**players, **sessions})
        games = [(_restore_match(lobby, own), own.get("tournament")) for own in saved["matches"]]
        lobby.recorder.ids_in_use = frozenset(lobby.matches)
        if self.director:
            self.director.restore(saved.get("tournaments", []), games, results)
        for connection, own in pairs:
            if isinstance(connection, PlayerConnection):
                for id in filter(lobby.matches.__contains__, own.get("observing", ())):
                    connection.observe(lobby.matches[id])
        for match, _ in games:
            _resume(match)
        if self.web and browsers:
            self.web.restore_offers(browsers)
        if self.admin:
            self.admin.kick_unauthorized()  # A name may have been claimed during the restart.

    def abort_restore(self, connections: Sequence[Connection | None]) -> None:
        """End whatever was half restored, as a stop would."""
        self.lobby.abort_matches()
        if self.web:
            self.web.sessions.end_all()
        for connection in connections:
            if connection and not connection.closing:
                connection.disconnect(Disconnect.STOPPING)


def _snapshot_match(match: Match) -> Json:
    contest = match.contest
    return match.snapshot() | {
        "series": contest.snapshot() if isinstance(contest, Series) else None,
        "tournament": contest and contest.tournament,
    }


def _restore_match(lobby: Lobby, saved: Json) -> Match:
    match = Match.restore(saved, lobby)
    players = {name: _find_player(lobby, name) for name in match.names}
    lobby.add_match(match, [*players.values()])
    if saved["series"]:
        match.contest = _restore_series(lobby, saved["series"], players, match)
    return match


def _find_player(lobby: Lobby, name: str) -> Player:
    if name in BOTS:
        return lobby.bot(name)
    if name in lobby.players:
        return lobby.players[name]
    absent = Player()
    absent.take_name(name)
    absent.mark_gone()
    return absent


def _restore_series(
    lobby: Lobby, saved: Json, by_name: Mapping[str, Player], match: Match
) -> Series:
    first, second = (by_name[name] for name, _ in saved["wins"])
    terms = Terms(match.opening, saved["best_of"])
    series = Series((first, second), terms, lobby.start)
    if challenge := saved.get("challenge"):
        series = Challenge(
            lobby, series.players, terms, challenge["seat"], challenge["was_waiting"]
        )
    series.restore(saved)
    return series


def _resume(match: Match) -> None:
    """Wake the house bots, or abort a game if one of its players could not be restored."""
    seated = [one for one in match.audience if isinstance(one, Player) and one.match is match]
    if len(seated) < len(match.names):
        match.abort()
        return
    for player in seated:
        if isinstance(player, HouseBot):
            player.started(match)
