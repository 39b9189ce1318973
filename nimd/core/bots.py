"""The house bots. Each board gets a player of its own, so a bot is never busy."""

from random import Random

from twisted.internet.interfaces import IDelayedCall

from nimd.core.match import Match
from nimd.core.names import BOTS
from nimd.core.player import Player
from nimd.core.result import Unrated
from nimd.games import GAMES, Move
from nimd.games.rules import WON
from nimd.games.strategy import choose_move
from nimd.runtime.timers import Clock, cancel

#: The opponent of a player who has waited too long.
DEFAULT_BOT = "bot.medium"


class HouseBot(Player):
    """One of the server's own players, for one game or series."""

    label = "bot"
    open_to = GAMES
    plays_series = True
    unrated = Unrated.HOUSE_BOT
    transient = ("_thinking",)

    def __init__(self, name: str, clock: Clock, random: Random) -> None:
        super().__init__()
        self.take_name(name)
        self._clock = clock
        self._random = random
        self._thinking: IDelayedCall | None = None

    def started(self, match: Match) -> None:
        self._think(match)

    def moved(self, match: Match, seat: int, move: Move) -> None:
        self._think(match)

    def draw_offered(self, match: Match, seat: int) -> None:
        self._think(match)

    def draw_declined(self, match: Match, seat: int) -> None:
        self._think(match)

    def decided(self, match: Match) -> None:
        cancel(self._thinking)

    def _think(self, match: Match) -> None:
        cancel(self._thinking)
        if match.to_act == self.seat:
            # On the reactor's next turn, once the rest of the audience has heard this event.
            self._thinking = self._clock.callLater(0, match.guard, lambda: self._act(match))

    def _act(self, match: Match) -> None:
        if match.offer is None:
            # Seeded anew for each position, so that neither earlier moves nor a restart matter.
            seed = match.contest and match.contest.seed(match.names)
            random = Random(f"{seed} {match.position}") if seed else self._random
            match.play(self.seat, choose_move(match.position, BOTS[self.name], random))
        else:
            value = match.position.value if match.turn == self.seat else -match.position.value
            match.answer_draw(self.seat, accept=value != WON)
