"""Challenges that need no acceptance, and the rule that keeps them from being a nuisance.

Once a player has walked away from a challenger's game, that challenger must leave them alone for a
while. So must a challenger who takes someone out of a queue and then walks away themselves. Both
players remember this, so it outlasts either one reconnecting.
"""

from collections.abc import Iterator

from nimd.core.lobby import Lobby
from nimd.core.names import BOTS
from nimd.core.player import Player, Terms
from nimd.core.refusals import Impossible, NotFound, Yourself
from nimd.core.result import Result
from nimd.core.series import GIVING_UP, Series

COOLDOWN_SECONDS = 300
#: A player remembers only this many, the latest.
MAX_COOLDOWNS = 100


class Challenge(Series):
    """A game or a series that the player in `seat` started by naming the other."""

    def __init__(
        self,
        lobby: Lobby,
        players: tuple[Player, Player],
        terms: Terms,
        seat: int,
        was_waiting: bool,
    ) -> None:
        super().__init__(players, terms, lobby.start)
        self.challenger, self.rival = players[seat], players[1 - seat]
        self.was_waiting = was_waiting
        self._clock = lobby.clock

    def asked(self, name: str) -> bool:
        return self.was_waiting or name == self.challenger.name

    def count(self, result: Result, *, cut_short: bool) -> None:
        super().count(result, cut_short=cut_short)
        rival_went = result.winner_name == self.challenger.name
        was_a_nuisance = result.reason in GIVING_UP and (rival_went or self.was_waiting)
        if was_a_nuisance and self.rival.name not in BOTS:
            now, pair = self._clock.seconds(), (self.challenger.name, self.rival.name)
            for player in self.players:
                kept = [(other, until) for other, until in player.cooldowns.items() if until > now]
                player.cooldowns = dict([*kept, (pair, now + COOLDOWN_SECONDS)][-MAX_COOLDOWNS:])


def challenge(lobby: Lobby, player: Player, name: str, terms: Terms, *, seat: int = 0) -> None:
    """Start a game at once. A rival who was waiting keeps their board and the first move."""
    lobby.require_free(player)
    rival = lobby.bot(name) if name in BOTS else lobby.players.get(name)
    if rival is player:
        raise Yourself("You cannot play yourself.")
    if rival and not rival.match:
        rival.check_presence()
    if rival is None or rival.has_left:
        raise NotFound(f"Nobody here is called {name}.")
    if why := _challenge_refusal(lobby, player, rival, terms.opening.game, terms.best_of):
        raise Impossible(f"{name} {why}.")
    if waiting_for := rival.waiting_for:
        terms, seat = Terms(waiting_for.opening, terms.best_of), 1
    players = (rival, player) if seat else (player, rival)
    contest = Challenge(lobby, players, terms, seat, was_waiting=waiting_for is not None)
    lobby.start(players, terms.opening, contest)


def opponents(lobby: Lobby, asker: Player, game: str) -> Iterator[str]:
    """The names that `asker` could challenge now, the house bots first."""
    yield from BOTS
    for name, player in lobby.players.items():
        if not (
            player.match or player is asker or _challenge_refusal(lobby, asker, player, game, 1)
        ):
            yield name


def _challenge_refusal(
    lobby: Lobby, asker: Player, rival: Player, game: str, best_of: int
) -> str | None:
    if why := rival.challenge_refusal(game, best_of):
        return why
    pair = (asker.name, rival.name)
    until = asker.cooldowns.get(pair) or rival.cooldowns.get(pair)
    if until and until > lobby.clock.seconds():
        return "cannot be challenged by you for a few minutes, since your last game was given up"
    return None
