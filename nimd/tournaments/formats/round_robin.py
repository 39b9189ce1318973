"""Everyone plays everyone, in whatever order they turn up."""

from collections.abc import Iterable
from itertools import groupby
from math import inf

from nimd.records.rows import Row
from nimd.records.tables.tournaments import Rules
from nimd.runtime.plurals import plural
from nimd.tournaments.formats import base
from nimd.tournaments.formats.base import BadPlan, Entrant, Format, Game, Status, Unplayed

MAX_PAIRS = 1000
AWAY_MINUTES = 10


class RoundRobin(Format):
    """Pairs any two waiting entrants who owe each other a game, the longest waiting first.

    It always ends: an entrant with games left either plays, or forfeits by staying away. At a
    deadline, those who are away forfeit, and games between those who are here go unplayed.
    """

    title = "Round robin"
    pairing = "Everyone meets everyone"
    #: The scores, which are read at startup and for a crosstable, grow with the square of this.
    max_entrants = 500
    hold_seconds = 3

    def __init__(self, rules: Rules, names: Iterable[str] = ()) -> None:
        super().__init__(rules, names)
        self._games_each = 2 * self.openings_needed()
        self._away_seconds = 60 * (rules.away_minutes or AWAY_MINUTES)
        self._deadline = 60 * (rules.minutes or inf)
        #: Games left to play, for the entrants who have any.
        self._left = dict.fromkeys(
            self.entrants.values(), self._games_each * (len(self.entrants) - 1)
        )

    @classmethod
    def validate(cls, rules: Rules) -> Rules:
        if rules.open:
            raise BadPlan("A round robin needs --roster. To take anyone, use --format arena.")
        base.check_range("--pairs", rules.pairs, MAX_PAIRS)
        base.check_range("--away-minutes", rules.away_minutes, base.MAX_MINUTES)
        base.check_range("--minutes", rules.minutes, base.MAX_MINUTES)
        return rules._replace(
            pairs=rules.pairs or 1, away_minutes=rules.away_minutes or rules.minutes or AWAY_MINUTES
        )

    @classmethod
    def describe(cls, report: Row) -> str:
        within = f" within {base.duration(report['minutes'] * 60)}" if report["minutes"] else ""
        return f"{cls.title} of {plural(report['pairs'], 'pair')} each{within}"

    @classmethod
    def describe_progress(cls, report: Row) -> str:
        if (seconds := report["seconds_left"]) == 0:
            return ". The time is up, and the last games are finishing."
        within = f" within {base.duration(seconds)}" if seconds else ""
        return f", {report['games_left']:,} to go{within}."

    @classmethod
    def advice(cls, report: Row) -> list[str]:
        games = plural(report["games"] + report["games_left"], "game")
        away = f"for {base.duration(report['away_minutes'] * 60)}"
        if minutes := report["minutes"]:
            at_deadline = "at the deadline"
            away = f"{away} or {at_deadline}" if report["away_minutes"] < minutes else at_deadline
        return [
            f"{report['entrants']:,} entrants have {games} to play."
            f" Whoever is away {away} forfeits the rest of theirs."
        ]

    def openings_needed(self) -> int:
        return self.rules.pairs or 1

    def unplayed(
        self, forfeited: bool, opponents: int, games: int, dropouts: int, dropout_games: int
    ) -> Unplayed:
        """A forfeited game is the opponent's point, unless the opponent has forfeited too."""
        unplayed = self._games_each * opponents - games
        won = self._games_each * dropouts - dropout_games
        return Unplayed(0, unplayed, 0) if forfeited else Unplayed(won, 0, unplayed - won)

    def wants(self, name: str, now: float) -> bool:
        return self.entrants.get(name) in self._left

    def is_over(self, now: float) -> bool:
        entrants = self.entrants.values()
        return not (self._left or any(each.status is Status.PLAYING for each in entrants))

    def forfeits_in(self, away_seconds: float, now: float) -> float:
        return round(max(min(self._away_seconds - away_seconds, self._deadline - now), 0), 1)

    def games_left(self, entrant: Entrant) -> int:
        return self._left.get(entrant, 0)

    def awaited_by(self, entrant: Entrant, now: float) -> list[Entrant]:
        if partner := self._returning_partner(entrant, now):
            return [partner]
        return [other for other in self._left if self._owed(entrant, other)]

    def credit(
        self, entrant: Entrant, opponent: Entrant, games: int, moved_first: int, points: float
    ) -> None:
        super().credit(entrant, opponent, games, moved_first, points)
        if entrant in self._left and opponent.is_active:
            self._deduct_games(entrant, games)

    def forfeit(self, entrant: Entrant, now: float) -> None:
        super().forfeit(entrant, now)
        self._cancel_games(entrant)

    def drop(self, entrant: Entrant, now: float) -> None:
        super().drop(entrant, now)
        self._cancel_games(entrant)

    def add(self, name: str, now: float) -> Entrant:
        entrant = super().add(name, now)
        for other in self.entrants.values():
            if other.is_active and (games := self._owed(entrant, other)):
                if other not in self._left:
                    # It had finished, and had no reason to stay.
                    other.absence, other.since = 0, now
                for one in entrant, other:
                    self._left[one] = self._left.get(one, 0) + games
        return entrant

    def tick(self, now: float) -> list[Entrant]:
        def absence(entrant: Entrant) -> float:
            return round(entrant.away_for(now), 6)

        forfeited, is_time_up = super().tick(now), now >= self._deadline
        # At the deadline, allow a few seconds for an entrant who is reconnecting after a game.
        limit = min(self._away_seconds, self.hold_seconds if is_time_up else inf)
        away = [entrant for entrant in self._left if entrant.status is Status.AWAY]
        overdue = [entrant for entrant in away if absence(entrant) >= limit]
        # Longest absent first: their forfeit may leave another with no games to forfeit.
        # Entrants who left at the same moment forfeit together.
        for _, together in groupby(sorted(overdue, key=absence, reverse=True), absence):
            for entrant in [entrant for entrant in together if entrant in self._left]:
                self.forfeit(entrant, now)
                forfeited.append(entrant)
        # An absent entrant who never played also forfeits, or the last such would win.
        for entrant in away:
            if entrant.is_active and not entrant.games and entrant not in self._left:
                self.forfeit(entrant, now)
                forfeited.append(entrant)
        if is_time_up:
            self._left.clear()
        return forfeited

    def next_game(self, now: float) -> Game | None:
        return super().next_game(now) if now < self._deadline else None

    def _opponent_for(self, entrant: Entrant) -> Entrant | None:
        if entrant not in self._left:
            return None
        return next((other for other in self._free if self._owed(entrant, other)), None)

    def _owed(self, one: Entrant, other: Entrant) -> int:
        return 0 if one is other else self._games_each - one.games_against(other)

    def _cancel_games(self, entrant: Entrant) -> None:
        if self._left.pop(entrant, None):
            for other in list(self._left):
                self._deduct_games(other, self._owed(entrant, other))

    def _deduct_games(self, entrant: Entrant, games: int) -> None:
        self._left[entrant] -= games
        if self._left[entrant] <= 0:
            del self._left[entrant]
