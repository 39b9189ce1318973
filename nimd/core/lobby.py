"""Who is here, who is waiting and who is playing whom.

    unnamed ── join ──▶ idle ── seek ──▶ waiting
    idle or waiting ── paired, or a challenge either way ──▶ playing ── the game ends ──▶ idle

`leave` works from any state. A player is in at most one queue or one match, never both. Every
method changes the lobby first and tells people afterwards, so a bug in a listener cannot leave the
lobby half changed.
"""

import itertools
from collections import Counter
from collections.abc import Iterator
from random import Random

from twisted.internet.defer import Deferred, succeed

from nimd.core import names
from nimd.core.bots import BOTS, STAND_IN, HouseBot
from nimd.core.match import Match
from nimd.core.player import Player, Terms, Watcher
from nimd.core.recorder import Recorder
from nimd.core.refusals import Impossible, NameTaken, NotFound, NotNow, Yourself
from nimd.core.result import Result, Unrated
from nimd.core.series import Series
from nimd.games import Reason
from nimd.runtime.log import Log
from nimd.runtime.timers import AmbientClock, Clock, Deadlines

MAX_GAMES_OBSERVED = 100


class Lobby:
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
        self.players: dict[str, Player] = {}
        #: A second arrival is paired at once, so a queue never holds more than one.
        self.queues: dict[Terms, Player] = {}
        self.matches: dict[int, Match] = {}
        self.endings: Counter[Reason] = Counter()
        self.closing = False
        self._settling = 0
        self._emptied: list[Deferred[None]] = []
        self._spare_numbers = itertools.count(100)
        self._lonely = (
            None if bot_after is None else Deadlines(self.clock, bot_after, self._send_bot)
        )

    # Names

    def join(self, player: Player, name: str) -> None:
        if player.name:
            raise NotNow(f"You are already {player.name}.")
        names.check(name)
        if self._taken(name):
            raise NameTaken(f"The name {name} is in use.")
        player.name = name
        self.players[name] = player

    def join_mended(self, player: Player, wanted: str) -> None:
        """Join under the nearest free name, for protocols that cannot refuse one."""
        name = names.sanitize(wanted)
        # Small numbers read best; the spare ones keep the search short in a crowd of namesakes.
        numbers = itertools.chain(range(2, 100), self._spare_numbers)
        while self._taken(name):
            name = names.sanitize(wanted, f" ({next(numbers)})")
        self.join(player, name)
        if name != wanted:
            player.unrated = Unrated.MENDED_NAME

    def leave(self, watcher: Watcher) -> None:
        """Give up everything: observed games, the name, a place in a queue, a game."""
        for observed in watcher.observing:
            observed.drop(watcher)
        watcher.observing = ()
        if not isinstance(watcher, Player):
            return
        if self.players.get(watcher.name) is watcher:
            del self.players[watcher.name]
        self.withdraw(watcher)
        if match := watcher.match:
            watcher.match = None
            match.drop(watcher)
            match.forfeit(watcher)

    def expel(self, watcher: Watcher) -> None:
        """Put out one whose code raised."""
        self.leave(watcher)
        try:
            watcher.crashed()
        except Exception:
            self.log.bug("a bug while putting out a player or an observer")

    def _taken(self, name: str) -> bool:
        return name in self.players or name in BOTS

    # Finding an opponent

    def seek(self, player: Player, terms: Terms) -> None:
        """Play whoever is waiting for the same terms, who moves first, or else wait."""
        self._require_free(player)
        if (rival := self.queues.get(terms)) and rival is not player:
            rival.check_presence()
            rival = self.queues.get(terms)
        if rival is None:
            self.withdraw(player)
            self.queues[terms] = player
            player.waiting_for = terms
            if self._lonely is not None:
                self._lonely.add(player)
            player.queued()
        elif rival is not player:
            self._begin(rival, player, terms)

    def withdraw(self, player: Player) -> None:
        """Stop waiting."""
        if player.waiting_for is not None:
            del self.queues[player.waiting_for]
            player.waiting_for = None
            if self._lonely is not None:
                self._lonely.discard(player)

    def challenge(self, player: Player, name: str, terms: Terms) -> None:
        """Start a game at once. A rival who was waiting keeps their board and the first move."""
        self._require_free(player)
        rival = self._bot(name) if name in BOTS else self.players.get(name)
        if rival is None:
            raise NotFound(f"Nobody here is called {name}.")
        if rival is player:
            raise Yourself("You cannot play yourself.")
        if rival.match:
            raise Impossible(f"{name} is in a game.")
        if not _would_play(rival, terms.opening.game):
            raise Impossible(f"{name} is not here for this game.")
        if terms.best_of > 1 and not rival.plays_series:
            raise Impossible(f"{name} can play only one game at a sitting.")
        if rival.waiting_for is None:
            self._begin(player, rival, terms)
        else:
            self._begin(rival, player, Terms(rival.waiting_for.opening, terms.best_of))

    def opponents(self, asker: Player, game: str) -> Iterator[str]:
        """The names that `asker` could challenge now, the house bots first."""
        yield from BOTS
        for name, player in self.players.items():
            if player.match is None and player is not asker and _would_play(player, game):
                yield name

    def _require_free(self, player: Player) -> None:
        if self.players.get(player.name) is not player:
            raise NotNow("You have not given a name.")
        if player.match:
            raise NotNow("You are in a game.")
        if self.closing:
            raise NotNow("The server is shutting down.")

    def _bot(self, name: str) -> HouseBot:
        return HouseBot(name, self.clock, self.random)

    def _send_bot(self, player: Player) -> None:
        assert player.waiting_for is not None
        try:
            self._begin(player, self._bot(STAND_IN), player.waiting_for)
        except Exception:
            self.log.bug(f"a bug while seating a bot with {player.name}")
            self.expel(player)

    # Observing

    def observe(self, watcher: Watcher, id: int) -> Match:
        match = self.find(id)
        if match in watcher.observing:
            raise Impossible(f"You are already observing game {id}.")
        if watcher in match.players:
            raise Yourself(f"You are playing game {id}.")
        if len(watcher.observing) >= MAX_GAMES_OBSERVED:
            raise Impossible(f"You cannot observe more than {MAX_GAMES_OBSERVED} games at once.")
        watcher.observing += (match,)
        match.audience += (watcher,)
        return match

    def unobserve(self, watcher: Watcher, id: int) -> None:
        match = self.find(id)
        if match not in watcher.observing:
            raise Impossible(f"You are not observing game {id}.")
        _stop_observing(watcher, match)
        match.drop(watcher)

    def find(self, id: int) -> Match:
        if id not in self.matches:
            raise NotFound(f"No game {id} is being played.")
        return self.matches[id]

    # The life of a match

    def _begin(self, first: Player, second: Player, terms: Terms) -> None:
        series = Series((first.name, second.name), terms.best_of) if terms.best_of > 1 else None
        self._start(Match(self, self.recorder.next_id(), terms.opening, (first, second), series))

    def _start(self, match: Match) -> None:
        self.matches[match.id] = match
        for seat, player in enumerate(match.players):
            self.withdraw(player)
            player.match, player.seat = match, seat
        self.log.info(
            f"game {match.id}: {match.names[0]} vs. {match.names[1]}, "
            f"{match.opening.game} from {match.opening}"
        )
        match.tell(lambda player: player.started(match))

    def settle(self, match: Match, result: Result) -> None:
        """Have a decided match's result stored, and then announce it."""
        self._settling += 1
        more_coming = len(self.matches) > self._settling
        try:
            self.recorder.record(result, lambda: self._end(match, result), more_coming=more_coming)
        except Exception:
            self.log.bug(f"game {match.id}: a bug while recording the result")
            if match.id in self.matches:
                self._end(match, result)

    def _end(self, match: Match, result: Result) -> None:
        self._settling -= 1
        del self.matches[match.id]
        self.endings[result.reason] += 1
        first, second = match.players
        first.match = second.match = None
        for watcher in match.audience:
            if watcher.observing:
                _stop_observing(watcher, match)
        self.log.info(f"game {match.id}: {result.summary()}")
        if series := match.series:
            series.count(result, cut_short=self.closing)
        match.tell(lambda watcher: watcher.ended(match, result))
        if series and not series.over:
            self._continue(
                Match(self, self.recorder.next_id(), match.opening, (second, first), series)
            )
        while self._emptied and not self.matches:
            self._emptied.pop().callback(None)

    def _continue(self, match: Match) -> None:
        """Start a series' next game, which anyone who has just left forfeits."""
        gone = [
            player
            for player in match.players
            if player.name not in BOTS and self.players.get(player.name) is not player
        ]
        for player in gone:
            match.drop(player)
        self._start(match)
        for player in gone:
            self.leave(player)

    # Closing

    def close(self) -> Deferred[None]:
        """Start no more games. The Deferred fires once those in play have ended."""
        self.closing = True
        for player in list(self.queues.values()):
            self.withdraw(player)
        if not self.matches:
            return succeed(None)
        self._emptied.append(Deferred())
        return self._emptied[-1]

    def abort_matches(self) -> None:
        for match in list(self.matches.values()):
            match.abort()


def _would_play(player: Player, game: str) -> bool:
    if player.waiting_for is not None:
        return player.waiting_for.opening.game == game
    return game in player.open_to


def _stop_observing(watcher: Watcher, match: Match) -> None:
    watcher.observing = tuple(other for other in watcher.observing if other is not match)
