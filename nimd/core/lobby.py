"""Who is here, who is waiting and who is playing whom.

Every method changes the lobby first and tells players afterwards, so a bug in an event handler
cannot leave the lobby half changed. `player.TRANSITIONS` has the states that a player goes through.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from random import Random

from twisted.internet.defer import Deferred, succeed

from nimd.core.bots import DEFAULT_BOT, HouseBot
from nimd.core.contest import Contest
from nimd.core.match import Match, Watcher
from nimd.core.names.registry import NameRegistry
from nimd.core.player import GONE, WAITING, Player, Terms
from nimd.core.recorder import Recorder
from nimd.core.refusals import NotFound, NotNow, ShuttingDown
from nimd.core.result import Result
from nimd.core.series import Series
from nimd.core.stats import Stats
from nimd.games import Position
from nimd.runtime.json_types import Json
from nimd.runtime.log import Log
from nimd.runtime.timers import AmbientClock, Clock, Deadlines

__all__ = ["Lobby"]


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
        #: Called first for each player who seeks. Returns whether a contest has reserved them.
        self.reserve: Callable[[Player, Terms], bool] = lambda player, terms: False
        #: Called with each match of a contest, once the contest has scored it.
        self.scored: Callable[[Match], None] = lambda match: None
        #: Called with a name that has been erased from the records, to erase it from memory too.
        self.on_forget: list[Callable[[str], None]] = []
        #: A player who waits in a queue for too long gets a house bot.
        self._bot_timers = (
            None if bot_after is None else Deadlines(self.clock, bot_after, self._send_bot)
        )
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
        match = player.match
        player.stop_observing()
        self.names.free(player)
        self.withdraw(player)
        player.mark_gone()
        if match:
            match.forfeit(player.seat)

    def expel(self, watcher: Watcher) -> None:
        """Remove a watcher whose code raised. The fault is the server's, so nobody loses a game."""
        watcher.stop_observing()
        if isinstance(watcher, Player):
            watcher.expelled = True
            if match := watcher.match:
                watcher.mark_gone()
                match.abort()
            self.leave(watcher)
        try:
            watcher.crashed()
        except Exception:
            self.log.exception("a bug while expelling a player or an observer")

    # Finding an opponent

    def seek(self, player: Player, terms: Terms) -> None:
        """Play whoever is waiting for the same terms, who moves first, or else wait."""
        self.require_free(player)
        if self.reserve(player, terms) or player.waiting_for == terms:
            return
        if rival := self.queues.get(terms):
            rival.check_presence()
        if rival and rival.state is WAITING:
            self.pair(rival, player, terms)
            return
        self.withdraw(player)
        self._enqueue(player, terms)
        player.queued()

    def _enqueue(self, player: Player, terms: Terms, bot_seconds: float | None = None) -> None:
        self.queues[terms] = player
        player.wait_in_queue(terms)
        if self._bot_timers is not None:
            self._bot_timers.add(player, bot_seconds)

    def withdraw(self, player: Player) -> None:
        """Stop waiting, in a queue or for a contest."""
        if player.state is not WAITING:
            return
        terms, contest = player.waiting_for, player.reserved_by
        player.stop_waiting()
        if contest:
            contest.release(player.name)
        elif terms:
            del self.queues[terms]
            if self._bot_timers is not None:
                self._bot_timers.discard(player)

    def require_free(self, player: Player) -> None:
        """Refuse a player who cannot start a game."""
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
            self.pair(player, self.bot(DEFAULT_BOT), player.waiting_for)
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
        self.add_match(match, players)
        self.log.info(f"{match.label}: {first.name} vs. {second.name}, {_describe(opening)}")
        match.tell(lambda player: player.started(match))
        if first.expelled or second.expelled:
            match.abort()
        elif first.state is GONE or second.state is GONE:
            match.forfeit(0 if first.has_left else 1)
        return match

    def add_match(self, match: Match, players: Sequence[Player]) -> None:
        self.matches[match.id] = match
        for seat, player in enumerate(players):
            self.withdraw(player)
            if player.state is not GONE:
                player.sit(match, seat)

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
            self.log.exception(f"{match.label}: a bug while recording the result")
            if match.id in self.matches:
                self._end(match, result)

    def _end(self, match: Match, result: Result) -> None:
        self._settling -= 1
        del self.matches[match.id]
        self.stats.results[result.reason] += 1
        for watcher in match.audience:
            watcher.release_match(match)
        self.log.info(f"{match.label}: {result.summary()}")
        if match.contest:
            match.contest.record_result(result, interrupted=self.closing or match.cancelled)
            self.scored(match)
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

    # Restarts

    #: Matches have snapshots of their own. The statistics count from each start.
    transient = ("matches", "reserve", "scored", "on_forget", "stats", "_settling", "_drained")

    def snapshot(self) -> Json:
        now, timers = self.clock.seconds(), self._bot_timers
        return {
            "named": [player.snapshot_player(now) for player in self.players.values()],
            "queues": [
                {
                    "name": player.name,
                    "terms": terms.snapshot(),
                    "bot_seconds": timers.seconds_left(player) if timers else None,
                }
                for terms, player in self.queues.items()
            ],
            "bars": self.names.snapshot(),
        }

    def restore(self, saved: Json, connected: Mapping[str, Player]) -> None:
        """A player who is not `connected`, because their port is no longer served, is left out."""
        for own in saved["named"]:
            if player := connected.get(own["name"]):
                player.restore_player(own, self.clock.seconds())
                self.players[player.name] = player
        for place in saved["queues"]:
            if player := self.players.get(place["name"]):
                self._enqueue(player, Terms.restore(place["terms"]), place["bot_seconds"])
        self.names.restore(saved["bars"])

    def detach(self) -> None:
        """Forget every player and game, and tell nobody, because the next process has them."""
        for match in self.matches.values():
            match.detach()
        for player in list(self.queues.values()):
            self.withdraw(player)
        self.players.clear()
        self.matches.clear()


@lru_cache(maxsize=16)
def _describe(opening: Position) -> str:
    return f"{opening.game} from {opening}"
