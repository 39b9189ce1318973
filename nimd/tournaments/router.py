"""Which tournament gets a player who asks for a game."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from math import inf

from nimd.core.lobby import Lobby
from nimd.core.player import Player, Terms
from nimd.core.refusals import NoMoreGames
from nimd.core.result import Unrated
from nimd.games import GAMES
from nimd.tournaments.exclusions import EXCLUSION_MINUTES, Exclusion
from nimd.tournaments.tournament import Tournament


class Router:
    """The lobby offers it each player who asks for a game, before the open queue gets them."""

    def __init__(self, lobby: Lobby, running: Mapping[int, Tournament]) -> None:
        #: Those of exclusive tournaments that have ended.
        self.exclusions: list[Exclusion] = []
        self._lobby = lobby
        self._running = running

    def reserve(self, player: Player, terms: Terms) -> bool:
        """Raises `NoMoreGames` for a player who may not go to the open queue either."""
        if not (self._running or self.exclusions) or player.unrated is Unrated.SANITIZED_NAME:
            return False
        name, now = player.name, self._lobby.clock.seconds()
        games = [game for game in GAMES if terms.opening == player.board_for(game)]
        own = self.tournaments_of(name, games)
        # A request that could mean two games means the one for which the player is on a roster.
        listed = [each.rules.game for each in own if not each.rules.open and each.wants(name)]
        if any(each.reserve(player, terms) for each in own if each.rules.game in (listed or games)):
            return True
        self.exclusions = [each for each in self.exclusions if each.until > now]
        running = [Exclusion(t.rules, t.schedule.entrants, inf) for t in own if t.rules.exclusive]
        for exclusion in *running, *self.exclusions:
            exclusion.check(name, games)
        return False

    def tournaments_of(self, name: str, games: Collection[str]) -> list[Tournament]:
        """Those that the name is in or could join, in the order in which they are offered it."""
        own = self._in_order(games)
        return [each for each in own if each.rules.open or name in each.schedule.entrants]

    def ahead_of(self, tournament: Tournament, name: str) -> Tournament | None:
        """Another tournament that would take this name if it asked for this one's game now."""
        own = self.tournaments_of(name, [tournament.rules.game])
        first = next((each for each in own if each.wants(name)), tournament)
        return first if first is not tournament and tournament.wants(name) else None

    def _in_order(self, games: Collection[str]) -> list[Tournament]:
        chosen = (each for each in self._running.values() if each.rules.game in games)
        return sorted(chosen, key=lambda each: (not each.comes_first, each.rules.open))

    def take_from_queues(self) -> None:
        """Players who are already in an open queue may be entrants."""
        for terms, player in list(self._lobby.queues.items()):
            with suppress(NoMoreGames):
                self.reserve(player, terms)

    def yield_entrants(self, tournament: Tournament) -> None:
        """Lend a round robin's entrants to the arenas that want them."""
        if not tournament.schedule.is_live:
            same_game = self._in_order([tournament.rules.game])
            tournament.yield_entrants([other for other in same_game if other.comes_first])

    def exclude(self, ended: Tournament) -> None:
        """Keep the entrants of an exclusive tournament out of the open queue for a while longer."""
        if ended.rules.exclusive:
            until = self._lobby.clock.seconds() + 60 * EXCLUSION_MINUTES
            self.exclusions.append(Exclusion(ended.rules, {*ended.schedule.entrants}, until))
