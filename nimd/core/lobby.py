"""Who is here, who is waiting and who is playing whom.

    unnamed ── join ──▶ idle ── seek ──▶ waiting in a queue, or reserved by a contest
    idle, waiting or reserved ── start ──▶ playing ── the result is stored ──▶ idle

`leave` works from any state. Every method changes the lobby first and tells people afterwards, so
a bug in a listener cannot leave the lobby half changed.
"""

from collections.abc import Callable
from random import Random

from twisted.internet.defer import Deferred, succeed

from nimd.core.bots import STAND_IN, HouseBot
from nimd.core.contest import Contest
from nimd.core.match import Match, Watcher
from nimd.core.names.registry import NameRegistry
from nimd.core.player import Player, Terms
from nimd.core.recorder import Recorder
from nimd.core.refusals import NotFound, NotNow, ShuttingDown
from nimd.core.result import Result
from nimd.core.series import Series
from nimd.core.stats import Stats
from nimd.games import Position
from nimd.runtime.log import Log
from nimd.runtime.timers import AmbientClock, Clock, Deadlines


class Lobby:
    """The one meeting place that every protocol's players share.

    It pairs those who ask for the same terms, gives each pair a `Match`, and has the match's result
    stored before anyone hears it. Players then move by calling their match, not the lobby.
    """

    def __init__(
        self,
        *,
        clock: Clock | None = None,
        random: Random | None = None,
        move_timeout: float | None = None,
        bot_after: float | None = None,
        recorder: Recorder | None = None,
        log: Log | None = None,
    ) -> None:
        self.clock = clock or AmbientClock()
        self.random = random or Random()
        self.move_timeout = move_timeout
        self.log = log or Log()
        self.recorder = recorder or Recorder()
        self.stats = Stats()
        self.names = NameRegistry(self.clock)
        #: Everyone who has a name, by that name.
        self.players = self.names.holders
        #: A second arrival is paired at once, so a queue never holds more than one.
        self.queues: dict[Terms, Player] = {}
        self.matches: dict[int, Match] = {}
        #: Has the first claim on whoever seeks, and returns whether a contest has reserved them.
        self.reserve: Callable[[Player, Terms], bool] = lambda player, terms: False
        #: Those who wait alone, and are owed a house bot if that lasts.
        self.alone = None if bot_after is None else Deadlines(self.clock, bot_after, self._send_bot)
        self._settling = 0
        self._drained: Deferred[None] | None = None

    # Coming and going

    def join(self, player: Player, name: str) -> None:
        """Give a player a name, or the name that a key stands for."""
        if player.name:
            raise NotNow(f"You are already {player.name}.")
        self.names.take(player, name)

    def leave(self, player: Player) -> None:
        """Give up everything: observed games, the name, a place in a queue, a game."""
        player.has_left = True
        player.stop_observing()
        self.names.free(player)
        self.withdraw(player)
        if match := player.match:
            player.match = None
            match.drop(player)
            match.forfeit(player.seat)

    def expel(self, watcher: Watcher) -> None:
        """Put out one whose code raised. The fault is the server's, so nobody loses a game."""
        watcher.stop_observing()
        if isinstance(watcher, Player):
            watcher.has_left = watcher.expelled = True
            if match := watcher.match:
                match.drop(watcher)
                watcher.match = None
                match.abort()
            self.leave(watcher)
        try:
            watcher.crashed()
        except Exception:
            self.log.exception("a bug while putting out a player or an observer")

    # Finding an opponent

    def seek(self, player: Player, terms: Terms) -> None:
        """Play whoever is waiting for the same terms, who moves first, or else wait."""
        self.require_free(player)
        if self.reserve(player, terms) or player.waiting_for == terms:
            return
        if rival := self.queues.get(terms):
            rival.check_presence()
        if rival and not rival.has_left:
            self.pair(rival, player, terms)
            return
        self.withdraw(player)
        self.queues[terms] = player
        player.waiting_for = terms
        if self.alone is not None:
            self.alone.add(player)
        player.queued()

    def withdraw(self, player: Player) -> None:
        """Stop waiting, in a queue or for a contest."""
        if player.waiting_for is not None:
            del self.queues[player.waiting_for]
            player.waiting_for = None
            if self.alone is not None:
                self.alone.discard(player)
        elif contest := player.reserved_by:
            player.reserved_by = None
            contest.release(player.name)

    def require_free(self, player: Player) -> None:
        """Refuse a player who is in no state to start a game."""
        if self.players.get(player.name) is not player:
            raise NotNow("You have not given a name.")
        if player.match:
            raise NotNow("You are in a game.")
        if self.closing:
            raise ShuttingDown("The server is shutting down.")

    def bot(self, name: str) -> HouseBot:
        return HouseBot(name, self.clock, self.random)

    def _send_bot(self, player: Player) -> None:
        assert player.waiting_for is not None
        try:
            self.pair(player, self.bot(STAND_IN), player.waiting_for)
        except Exception:
            self.log.exception(f"a bug while seating a bot with {player.name}")
            self.expel(player)

    # The life of a match

    def pair(self, first: Player, second: Player, terms: Terms) -> None:
        """Start the game, or the series, that two free players have both asked for."""
        series = Series((first, second), terms, self.start) if terms.best_of > 1 else None
        self.start((first, second), terms.opening, series)

    def start(
        self, players: tuple[Player, Player], opening: Position, contest: Contest | None = None
    ) -> Match:
        """Start one game. Anyone who has left since it was arranged forfeits it."""
        first, second = players
        match = Match(
            self.recorder.next_id(),
            opening,
            (first.name, second.name),
            referee=self,
            move_timeout=(contest and contest.move_timeout) or self.move_timeout,
            unrated=first.unrated or second.unrated,
            contest=contest,
        )
        self.matches[match.id] = match
        for seat, player in enumerate(players):
            self.withdraw(player)
            if not player.has_left:
                player.sit(match, seat)
        self.log.info(
            f"game {match.id}: {first.name} vs. {second.name}, {opening.game} from {opening}"
        )
        match.tell(lambda player: player.started(match))
        if first.expelled or second.expelled:
            match.abort()
        elif first.has_left or second.has_left:
            match.forfeit(0 if first.has_left else 1)
        return match

    def find(self, id: int) -> Match:
        if id not in self.matches:
            raise NotFound(f"No game {id} is being played.")
        return self.matches[id]

    def settle(self, match: Match, result: Result) -> None:
        """Have a decided match's result stored, and then announce it."""
        self._settling += 1
        more_coming = len(self.matches) > self._settling
        try:
            self.recorder.record(result, lambda: self._end(match, result), more_coming=more_coming)
        except Exception:
            self.log.exception(f"game {match.id}: a bug while recording the result")
            if match.id in self.matches:
                self._end(match, result)

    def _end(self, match: Match, result: Result) -> None:
        self._settling -= 1
        del self.matches[match.id]
        self.stats.results[result.reason] += 1
        for watcher in match.audience:
            watcher.release_match(match)
        self.log.info(f"game {match.id}: {result.summary()}")
        if match.contest:
            match.contest.count(result, cut_short=self.closing or match.called_off)
        match.announce(result)
        if match.contest:
            match.contest.start_next(result)
        if self._drained is not None and not (self.matches or self._drained.called):
            self._drained.callback(None)

    # Closing

    @property
    def closing(self) -> bool:
        return self._drained is not None

    def close(self, seconds: float | None = None) -> Deferred[None]:
        """Start no more games. The Deferred fires once those in play have ended."""
        self._drained = Deferred() if self.matches else succeed(None)
        for player in list(self.players.values()):
            self.withdraw(player)
            player.stopping(seconds)
        return self._drained

    def abort_matches(self) -> None:
        for match in list(self.matches.values()):
            match.abort()
