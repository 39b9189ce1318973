"""Who may challenge whom, and the two rules that keep challenges from being a nuisance.

Cooldowns: when a challenged player gives up the game, the challenger cannot challenge them again
for a while. The same goes for a challenger who takes a player out of a queue and then gives up.
Both players remember a cooldown, so it survives either of them reconnecting.

Declines: a player who is declined several times by one other must wait before asking them again.
"""

from collections import deque
from collections.abc import Iterator

from nimd.core.lobby import Lobby
from nimd.core.names import BOTS
from nimd.core.player import Player, Terms
from nimd.core.refusals import Impossible, NotFound, Yourself
from nimd.core.result import Result
from nimd.core.series import GIVING_UP, Series
from nimd.runtime.json_types import Json
from nimd.runtime.timers import Clock

COOLDOWN_SECONDS = 300
#: A player remembers only this many of the latest.
MAX_COOLDOWNS = 100
#: A decline is remembered for this long, and this many by one player stop further offers.
DECLINE_SECONDS, MAX_DECLINES = 300, 3
DECLINES_REMEMBERED = 1000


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
        self._seat = seat
        self._was_waiting = was_waiting
        self._clock = lobby.clock

    def requested_by(self, name: str) -> bool:
        return self._was_waiting or name == self.players[self._seat].name

    def record_result(self, result: Result, *, interrupted: bool) -> None:
        super().record_result(result, interrupted=interrupted)
        challenger, rival = self.players[self._seat].name, self.players[1 - self._seat].name
        rival_lost = result.winner_name == challenger
        if result.reason in GIVING_UP and (rival_lost or self._was_waiting) and rival not in BOTS:
            now = self._clock.seconds()
            cooldown = (challenger, rival), now + COOLDOWN_SECONDS
            for player in self.players:
                kept = [(pair, until) for pair, until in player.cooldowns.items() if until > now]
                player.cooldowns = dict([*kept, cooldown][-MAX_COOLDOWNS:])

    def snapshot(self) -> Json:
        challenge = {"seat": self._seat, "was_waiting": self._was_waiting}
        return super().snapshot() | {"challenge": challenge}


class Declines:
    """The latest offers that were declined, by name, so that reconnecting does not clear them."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        #: Who offered, who declined, and until when that counts.
        self._latest: deque[tuple[str, str, float]] = deque(maxlen=DECLINES_REMEMBERED)

    def add(self, asker: str, rival: str, seconds: float = DECLINE_SECONDS) -> None:
        self._latest.append((asker, rival, self._clock.seconds() + seconds))

    def refusal(self, asker: str, rival: str) -> str | None:
        """Why `asker` may not make `rival` an offer, in words that follow the rival's name."""
        now = self._clock.seconds()
        count = sum((a, b) == (asker, rival) and until > now for a, b, until in self._latest)
        too_many = "has declined you several times, so try again in a few minutes"
        return too_many if count >= MAX_DECLINES else None

    def forget(self, name: str) -> None:
        kept = (decline for decline in self._latest if name not in decline[:2])
        self._latest = deque(kept, DECLINES_REMEMBERED)

    def snapshot(self) -> Json:
        now = self._clock.seconds()
        return [[asker, rival, until - now] for asker, rival, until in self._latest if until > now]

    def restore(self, saved: Json) -> None:
        for decline in saved:
            self.add(*decline)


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
    why = unavailable(rival, terms.opening.game, terms.best_of) or _cooldown(lobby, player, rival)
    if why:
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
        if not (player is asker or unavailable(player, game) or _cooldown(lobby, asker, player)):
            yield name


# Each of these returns a reason to refuse, in words that follow the rival's name, or None.


def busy_reason(rival: Player) -> str | None:
    if rival.match:
        return "is in a game"
    return "is waiting for a tournament game" if rival.reserved_by else None


def unavailable(rival: Player, game: str, best_of: int = 1) -> str | None:
    """Why a challenge cannot seat the rival without asking them."""
    wanted = rival.waiting_for
    if rival.needs_consent and wanted and best_of > wanted.best_of:
        return "has not asked for so many games"
    if why := busy_reason(rival):
        return why
    if rival.needs_consent and not wanted:
        return "is in a browser, and has not asked for a game"
    if game not in ((wanted.opening.game,) if wanted else rival.open_to):
        return "is not here for this game"
    if best_of > 1 and not rival.plays_series:
        return "can play only one game at a sitting"
    return None


def _cooldown(lobby: Lobby, asker: Player, rival: Player) -> str | None:
    pair = (asker.name, rival.name)
    until = asker.cooldowns.get(pair) or rival.cooldowns.get(pair)
    if until and until > lobby.clock.seconds():
        return "cannot be challenged by you for a few minutes, since your last game was given up"
    return None
