"""For a set time, whoever is free meets someone near their score."""

from bisect import bisect_left
from collections import deque
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from math import inf

from nimd.games import Position
from nimd.tournaments.formats.schedule import Entrant, Game, Schedule, Status

#: Arrivals are left this long to gather. Seated at once, they would never have a choice.
GATHER_SECONDS = 0.5
#: How long two who have just met wait for other opponents, and how long one who has gone is still
#: expected back.
PATIENCE_SECONDS = 15
#: How many places up and down the table an opponent is looked for.
REACH = 5


class Arena(Schedule):
    """New pairs are made in waves until the time is up. After that, only half-played pairs go on.

    `room` is how many entrants it can come to have, if it takes anyone. `tireless` are those who
    are never away and move at once: the house bots.
    """

    hold_seconds = 10

    def __init__(
        self,
        names: Iterable[str],
        openings: Sequence[Position],
        seconds: float,
        room: int = 0,
        tireless: Collection[str] = (),
    ) -> None:
        super().__init__(names, openings)
        self._seconds = seconds
        self._room = room
        self._tireless = tireless
        self._wave: deque[tuple[Entrant, Entrant]] = deque()

    def wants(self, name: str, now: float) -> bool:
        entrant = self.entrants.get(name)
        if now < self._seconds:
            return entrant is not None or len(self.entrants) < self._room
        return entrant is not None and (
            entrant.status is Status.PLAYING or bool(self.awaited_by(entrant, now))
        )

    def is_over(self, now: float) -> bool:
        return now >= self._seconds and not any(
            _is_near(entrant, now) and self.wants(name, now)
            for name, entrant in self.entrants.items()
        )

    def awaited_by(self, entrant: Entrant, now: float) -> list[Entrant]:
        if now >= self._seconds:
            return [partner for partner in entrant.unfinished if _is_near(partner, now)]
        partner = self._partner_due(entrant, now)
        return [partner] if partner else []

    def depart(self, name: str, now: float) -> None:
        super().depart(name, now)
        entrant = self.entrants.get(name)
        # Or names that only look in could use up the room.
        if self._room and entrant and entrant.status is Status.AWAY and not entrant.games:
            self.remove(entrant, now)

    def tick(self, now: float) -> list[Entrant]:
        gathered = sum(now - entrant.since >= GATHER_SECONDS for entrant in self._free)
        self._wave = deque(self._pair_off(now) if gathered >= 2 else ())
        return super().tick(now)

    def next_game(self, now: float) -> Game | None:
        if game := super().next_game(now):
            return game
        while self._wave and now < self._seconds:
            if all(entrant in self._free for entrant in self._wave[0]):
                return self._game(*self._wave[0])
            self._wave.popleft()
        return None

    def _pair_off(self, now: float) -> list[tuple[Entrant, Entrant]]:
        """The longest waiting chooses first, so the odd one out is first in the next wave.

        Then those with the fewest games do, or the ends of the table would always be left over.
        """
        people = (entrant for entrant in self.entrants.values() if not self._is_bot(entrant))
        # Left to themselves, two house bots would play more than anyone else has time to.
        pace = max((entrant.games for entrant in people), default=0 if self._room else inf)

        def may_meet(*two: Entrant) -> bool:
            return not all(map(self._is_bot, two)) or all(bot.games <= pace for bot in two)

        def suit(one: Entrant, other: Entrant) -> bool:
            return may_meet(one, other) and not _have_just_met(one, other)

        table = sorted(self._free, key=_place)
        pairs: list[tuple[Entrant, Entrant]] = []
        longest, *rest = sorted(self._free, key=self._is_bot)
        for entrant in longest, *sorted(rest, key=lambda each: each.games):
            near = [other for other in _neighbours(entrant, table) if may_meet(entrant, other)]
            if not near:
                continue
            rival = min(near, key=partial(_distance, entrant))
            if not _have_just_met(entrant, rival):
                pairs.append((entrant, rival))
            elif pairs and suit(pairs[-1][0], entrant) and suit(pairs[-1][1], rival):
                # Changing partners with the last pair saves these two from meeting again.
                pairs += zip(pairs.pop(), (entrant, rival), strict=True)
            elif self._have_no_choice(entrant, rival, now):
                pairs.append((entrant, rival))
            else:
                continue
            table.remove(entrant)
            table.remove(rival)
        return pairs

    def _have_no_choice(self, one: Entrant, other: Entrant, now: float) -> bool:
        if now - max(one.since, other.since) >= PATIENCE_SECONDS:
            return True
        others = (entrant for entrant in self.entrants.values() if entrant not in (one, other))
        return not any(
            _is_near(entrant, now) and (entrant.games or entrant.status is not Status.AWAY)
            for entrant in others
        )

    def _is_bot(self, entrant: Entrant) -> bool:
        return entrant.name in self._tireless


def _place(entrant: Entrant) -> tuple[float, int]:
    return entrant.points, entrant.number


def _neighbours(entrant: Entrant, table: list[Entrant]) -> list[Entrant]:
    """Those around it in a table that is in order of `_place`; none if it is not in the table."""
    at = bisect_left(table, _place(entrant), key=_place)
    if table[at : at + 1] != [entrant]:
        return []
    return table[max(at - REACH, 0) : at] + table[at + 1 : at + 1 + REACH]


def _distance(one: Entrant, other: Entrant) -> tuple[bool, float, int, float]:
    """Least is best: a change of opponent, a near score, few meetings, a long wait."""
    gap = abs(one.points - other.points)
    return _have_just_met(one, other), gap, one.met.get(other, 0), other.since


def _have_just_met(one: Entrant, other: Entrant) -> bool:
    return one.last_opponent is other or other.last_opponent is one


def _is_near(entrant: Entrant, now: float) -> bool:
    """Whether it is here, or has only just gone."""
    return entrant.status is not Status.AWAY or entrant.away_for(now) < PATIENCE_SECONDS
