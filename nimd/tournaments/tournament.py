"""One running tournament, which connects its format to the lobby."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any

from nimd.core.contest import Contest
from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.core.names import BOTS, keys, printable
from nimd.core.player import Player, Terms
from nimd.core.refusals import NoMoreGames
from nimd.core.result import Result
from nimd.records.tables.tournaments import Header, Progress, Roster
from nimd.runtime.plurals import plural
from nimd.runtime.timers import Clock
from nimd.tournaments.formats.base import Entrant, Format, Status, duration

MAX_REFUSAL_CHARACTERS = 200


class Stopwatch:
    """A tournament's own time, which passes only while a daemon is running it."""

    def __init__(self, clock: Clock, elapsed: float) -> None:
        self._clock = clock
        self._elapsed = elapsed
        self._started: float | None = None

    @property
    def running(self) -> bool:
        return self._started is not None

    def seconds(self) -> float:
        if self._started is None:
            return self._elapsed
        return self._elapsed + self._clock.seconds() - self._started

    def start(self) -> None:
        self._elapsed, self._started = self.seconds(), self._clock.seconds()

    def stop(self) -> None:
        self._elapsed, self._started = self.seconds(), None


class Tournament(Contest):
    """Reserves its entrants when they ask for a game, and seats them as its format decides.

    While its stopwatch is stopped it starts no games, but still takes arrivals and counts results.
    It calls `save_now` after a change that should not wait for the next periodic save.
    """

    def __init__(
        self, lobby: Lobby, header: Header, schedule: Format, save_now: Callable[[], None]
    ) -> None:
        self.id = self.tournament = header.id
        self.rules = header.rules
        self.move_timeout = header.rules.move_timeout
        self.stopwatch = Stopwatch(lobby.clock, header.elapsed)
        self.schedule = schedule
        #: The games in play, by their ids.
        self.matches: dict[int, Match] = {}
        self._lobby = lobby
        self._started = header.started
        self._save_now = save_now
        #: The waiting players, earliest first, and the terms that they asked for.
        self._reserved: dict[str, tuple[Player, Terms]] = {}
        self._mark_present(BOTS)
        self._saved, self._finish_saved = self.progress(), False

    @property
    def now(self) -> float:
        return self.stopwatch.seconds()

    @property
    def is_over(self) -> bool:
        return self.schedule.is_over(self.now)

    def summary(self) -> str:
        return f"Tournament {self.id}: {self.rules.title}" if self.tournament else ""

    def seed(self, names: tuple[str, str]) -> str | None:
        """The same for everyone's nth pair, also after a restart, and new for each tournament."""
        first, second = map(self.schedule.entrants.get, names)
        return f"{self._started} {first.games_against(second) // 2}" if first and second else None

    # Entrants come and go

    def wants(self, name: str) -> bool:
        return self.schedule.wants(name, self.now)

    @property
    def comes_first(self) -> bool:
        """Whether it takes its entrants from their round robins while it lasts."""
        return self.schedule.is_live and not (self.rules.legacy and self.rules.open)

    def reserve(self, player: Player, terms: Terms) -> bool:
        """Hold a player, tell them to wait, and try to seat them. False if `hold` refuses."""
        if not self.hold(player, terms):
            return False
        player.queued()
        self._seat(asker=player)
        return True

    def hold(self, player: Player, terms: Terms) -> bool:
        """Reserve a player who has games left."""
        if not self.wants(player.name):
            return False
        if player.reserved_by is not self:
            self._lobby.withdraw(player)
            player.wait_for_contest(self)
        self._reserved[player.name] = player, terms
        self.schedule.arrive(player.name, self.now)
        return True

    def release(self, name: str) -> None:
        del self._reserved[name]
        self.schedule.depart(name, self.now)

    def yield_entrants(self, others: Sequence["Tournament"]) -> None:
        """Let other tournaments have the entrants that they want. Time there is not absence."""
        now = self.now
        for name, entrant in self.schedule.entrants.items():
            entrant.excuse(any(other.wants(name) for other in others), now)
        for other in others:
            for player, terms in list(self._reserved.values()):
                other.reserve(player, terms)

    def _mark_present(self, names: Iterable[str]) -> None:
        """Those of these entrants who are connected, or are house bots, are ready for a game."""
        now = self.now
        for name in names:
            if name in self.schedule.entrants and (name in BOTS or name in self._reserved):
                self.schedule.arrive(name, now)

    def _dismiss(self, names: Collection[str]) -> None:
        dismissed = [self._reserved[name] for name in names]
        for player, _ in dismissed:
            self._lobby.withdraw(player)
        dismiss_or_requeue(self._lobby, dismissed)

    # Games

    def _seat(self, asker: Player | None = None) -> None:
        while self.stopwatch.running and (game := self.schedule.next_game(self.now)):
            names = game.first.name, game.second.name
            first, second = map(self._player, names)
            for player in first, second:
                if player is not asker:
                    player.check_presence()
            if not (first.has_left or second.has_left):
                self.schedule.begin(names, self.now)
                match = self._lobby.start((first, second), game.opening, self)
                if match.id in self._lobby.matches:
                    self.matches[match.id] = match

    def _player(self, name: str) -> Player:
        return self._lobby.bot(name) if name in BOTS else self._reserved[name][0]

    def record_result(self, result: Result, *, interrupted: bool) -> None:
        self.matches.pop(result.id, None)
        self.schedule.record(result, self.now)
        # A player may have reconnected while the result was being stored.
        self._mark_present(result.players)
        for name in result.players:
            if seconds := self.sits_out_for(self.schedule.entrants[name]):
                self.log(f"{name} keeps losing on time, and is away for {duration(seconds)}")
        if self.is_over:
            self._save_now()

    def sits_out_for(self, entrant: Entrant) -> float:
        return max(entrant.sits_out_until - self.now, 0)

    def record_refusal(self, name: str, text: str) -> None:
        if entrant := self.schedule.entrants.get(name):
            entrant.last_refusal = printable(keys.redact(text))[:MAX_REFUSAL_CHARACTERS]

    def start_next(self, result: Result) -> None:
        self._seat()

    # Time passes

    def tick(self) -> None:
        now = self.now
        for entrant in self.schedule.tick(now):
            self.log(f"{entrant.name} has stayed away too long, and forfeits what is left")
            self._save_now()
        self._mark_present([*BOTS, *self._reserved])  # Some may have been sitting out.
        self._seat()
        self._dismiss([name for name in self._reserved if not self.schedule.wants(name, now)])
        if self.is_over:
            self._save_now()

    def end(self) -> None:
        """Games in play go on as ordinary games, and waiting players are dismissed."""
        self.tournament = None
        self.stopwatch.stop()
        self._dismiss([*self._reserved])

    def log(self, message: str) -> None:
        self._lobby.log.info(f"tournament {self.id}: {message}")

    # The results file

    def progress(self) -> Progress:
        now, entrants = self.now, self.schedule.entrants.values()
        absent = (e for e in self._with_games() if e.status is Status.AWAY)
        away = {e.name: now - e.away_for(now) for e in absent}
        forfeited = [e.name for e in entrants if e.status is Status.FORFEITED]
        refusals = {e.name: e.last_refusal for e in entrants if e.last_refusal}
        return Progress(self.id, self._started, now, away, forfeited, refusals)

    def _with_games(self) -> list[Entrant]:
        """Entrants with games left. Time away counts only for them: the rest may leave."""
        now, schedule = self.now, self.schedule
        return [each for name, each in schedule.entrants.items() if schedule.wants(name, now)]

    def mark_saved(self, progress: Progress, finished: bool) -> None:
        self._saved, self._finish_saved = progress, finished

    def unsaved(self) -> Iterator[str]:
        """What has happened since the last save, apart from results, in words for the log."""
        if forfeits := {*self.progress().forfeited} - {*self._saved.forfeited}:
            yield plural(len(forfeits), "forfeit")
        if self.is_over and not self._finish_saved:
            yield "its finish"
        if seconds := int(self.now - self._saved.elapsed):
            yield f"its last {duration(seconds)}"

    def stored_names(self) -> set[str]:
        """The names that should be stored. An open tournament stores one at its first result."""
        entrants = self.schedule.entrants.values()
        return {entrant.name for entrant in entrants if entrant.games or not self.rules.open}

    def active_names(self) -> set[str]:
        return {name for name, entrant in self.schedule.entrants.items() if entrant.is_active}

    def follow(self, stored: Roster, were_active: set[str]) -> None:
        """Add and drop entrants as the file has. `were_active` is from before the file was read."""
        for name in sorted(stored.active - were_active - self.active_names()):
            self.schedule.add(name, self.now)
        for name in sorted(stored.dropped):
            entrant = self.schedule.entrants.get(name) or self.schedule.add(name, self.now)
            if not entrant.dropped:
                self.schedule.drop(entrant, self.now)
                for match in [match for match in self.matches.values() if name in match.names]:
                    match.abort()
                self._dismiss(self._reserved.keys() & {name})

    def forget(self, name: str) -> None:
        """Remove an entrant, unless they are playing: then a later save tries again."""
        entrant = self.schedule.entrants.get(name)
        if entrant and entrant.status is not Status.PLAYING:
            self.schedule.remove(entrant, self.now)
            self._dismiss(self._reserved.keys() & {name})

    # Restarts

    #: These come from the results file, except `matches`, which `adopt` fills again.
    transient = (
        "tournament",
        "rules",
        "move_timeout",
        "matches",
        "_started",
        "stopwatch",
        "_saved",
        "_finish_saved",
    )

    def snapshot(self) -> dict[str, Any]:
        now, progress, entrants = self.now, self.progress(), self.schedule.entrants.values()
        return {
            "id": self.id,
            "game": self.rules.game,
            "elapsed": now,
            "absences": {e.name: e.away_for(now) for e in self._with_games()},
            "forfeited": progress.forfeited,
            "last_refusals": progress.last_refusals,
            "timeouts": {e.name: [e.timeouts, e.sits_out_until] for e in entrants if e.timeouts},
            "waiting": [[name, terms.best_of] for name, (_, terms) in self._reserved.items()],
        }

    def restore(self, data: dict[str, Any]) -> None:
        self.stopwatch = Stopwatch(self._lobby.clock, float(data["elapsed"]))
        for name, absence in dict(data["absences"]).items():
            if entrant := self.schedule.entrants.get(name):
                entrant.since, entrant.absence = self.now, float(absence)
        for name in data.get("forfeited", ()):
            if entrant := self.schedule.entrants.get(name):
                self.schedule.forfeit(entrant, self.now)
        for name, text in data.get("last_refusals", {}).items():
            self.record_refusal(name, text)
        for name, (timeouts, until) in data.get("timeouts", {}).items():
            if entrant := self.schedule.entrants.get(name):
                entrant.timeouts, entrant.sits_out_until = int(timeouts), float(until)

    def adopt(self, match: Match) -> None:
        """Attach a restored match, unless one of its players has been forgotten since."""
        if self.schedule.admits(match.names):
            match.contest, self.matches[match.id] = self, match
            self.schedule.begin(match.names, self.now)


def dismiss_or_requeue(lobby: Lobby, dismissed: Iterable[tuple[Player, Terms]]) -> None:
    """Tell players that there is no game for them. Queue those whose protocol cannot say so."""
    for player, terms in dismissed:
        if not (player.has_left or player.match or player.notify_no_game()):
            try:
                lobby.seek(player, terms)
            except NoMoreGames as refusal:
                player.seek_refused(refusal)
