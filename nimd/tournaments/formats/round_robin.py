"""Everyone plays everyone, in whatever order they turn up."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from nimd.games import Position
from nimd.tournaments.formats.schedule import Entrant, Schedule, Status


class RoundRobin(Schedule):
    """Any two who are waiting and owe each other a game are seated, the longest waiting first.

    It always ends: while a game is owed, one of its players is playing or is using up their time
    away, and only playing gives that back.
    """

    hold_seconds = 3

    def __init__(
        self, names: Iterable[str], openings: Sequence[Position], pairs: int, away_seconds: float
    ) -> None:
        super().__init__(names, openings)
        self._games_each = 2 * pairs
        self._away_seconds = away_seconds
        #: Only those who have games left are here.
        self._left = dict.fromkeys(self.entrants.values(), 2 * pairs * (len(self.entrants) - 1))

    def wants(self, name: str, now: float) -> bool:
        return self.entrants.get(name) in self._left

    def is_over(self, now: float) -> bool:
        return not self._left

    def games_left(self, entrant: Entrant) -> int:
        return self._left.get(entrant, 0)

    def awaited_by(self, entrant: Entrant, now: float) -> list[Entrant]:
        if partner := self._partner_due(entrant, now):
            return [partner]
        return [other for other in self._left if self._owed(entrant, other)]

    def credit(
        self, entrant: Entrant, opponent: Entrant, games: int, moved_first: int, points: float
    ) -> None:
        super().credit(entrant, opponent, games, moved_first, points)
        self._excuse(entrant, games)

    def forfeit(self, entrant: Entrant, now: float) -> None:
        super().forfeit(entrant, now)
        if self._left.pop(entrant, None):
            for other in list(self._left):
                self._excuse(other, self._owed(entrant, other))

    def tick(self, now: float) -> list[Entrant]:
        def absence(entrant: Entrant) -> float:
            return round(entrant.away_for(now), 6)

        forfeited = super().tick(now)
        away = (entrant for entrant in self._left if entrant.status is Status.AWAY)
        overdue = [entrant for entrant in away if absence(entrant) >= self._away_seconds]
        # A forfeit can leave one who went later with nothing to forfeit, but not one who went at
        # the same moment.
        for _, together in groupby(sorted(overdue, key=absence, reverse=True), absence):
            for entrant in [entrant for entrant in together if entrant in self._left]:
                self.forfeit(entrant, now)
                forfeited.append(entrant)
        return forfeited

    def _rival(self, entrant: Entrant) -> Entrant | None:
        if entrant not in self._left:
            return None
        return next((other for other in self._free if self._owed(entrant, other)), None)

    def _owed(self, one: Entrant, other: Entrant) -> int:
        return 0 if one is other else self._games_each - one.met.get(other, 0)

    def _excuse(self, entrant: Entrant, games: int) -> None:
        self._left[entrant] -= games
        if self._left[entrant] <= 0:
            del self._left[entrant]
