"""The arena: for a set time, free entrants are paired by score."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable
from functools import partial
from math import inf

from nimd.core.names import BOTS
from nimd.records.rows import Row
from nimd.records.tables.tournaments import Rules
from nimd.tournaments.formats import base
from nimd.tournaments.formats.base import BadPlan, Entrant, Format, Game, Status

#: New arrivals wait this long, so that there is a choice of opponents.
GATHER_SECONDS = 0.5
#: How long two entrants wait before a rematch, and how long one who left is expected back.
PATIENCE_SECONDS = 15
#: How many places up and down the standings to look for an opponent.
REACH = 5


class Arena(Format):
    """Starts pairs in waves until the time is up. After that, only half-played pairs go on."""

    title = "Arena"
    pairing = "Whoever is free meets someone near their score"
    is_live = True
    waiting_message = "Waiting for an opponent near your score."

    def __init__(self, rules: Rules, names: Iterable[str] = ()) -> None:
        super().__init__(rules, names)
        self._seconds = (rules.minutes or 0) * 60
        self._wave: deque[tuple[Entrant, Entrant]] = deque()

    @classmethod
    def validate(cls, rules: Rules) -> Rules:
        if rules.minutes is None:
            raise BadPlan("An arena needs --minutes.")
        if rules.pairs is not None or rules.away_minutes is not None:
            raise BadPlan("--pairs and --away-minutes are for a round robin, not an arena.")
        base.check_range("--minutes", rules.minutes, base.MAX_MINUTES)
        return rules

    @classmethod
    def describe(cls, report: Row) -> str:
        kind = "Open arena" if report["open"] else cls.title
        return f"{kind} of {base.duration(report['minutes'] * 60)}"

    @classmethod
    def describe_progress(cls, report: Row) -> str:
        if report["seconds_left"]:
            return f", {base.duration(report['seconds_left'])} to go."
        return ". The time is up, and the last pairs are finishing."

    def wants(self, name: str, now: float) -> bool:
        entrant = self.entrants.get(name)
        if entrant and entrant.dropped:
            return False
        if now < self._seconds:
            return entrant is not None or (
                self.rules.open and len(self.entrants) < self.max_entrants
            )
        return entrant is not None and (
            entrant.status is Status.PLAYING or bool(self.awaited_by(entrant, now))
        )

    def is_over(self, now: float) -> bool:
        return now >= self._seconds and not any(
            _is_expected(entrant, now) and self.wants(name, now)
            for name, entrant in self.entrants.items()
        )

    def awaited_by(self, entrant: Entrant, now: float) -> list[Entrant]:
        if now >= self._seconds:
            return [partner for partner in entrant.unfinished if _is_expected(partner, now)]
        partner = self._returning_partner(entrant, now)
        return [partner] if partner else []

    def depart(self, name: str, now: float) -> None:
        super().depart(name, now)
        entrant = self.entrants.get(name)
        # Otherwise names that connect and never play could fill an open arena.
        is_gone = entrant and entrant.status is Status.AWAY and not entrant.dropped
        if self.rules.open and now < self._seconds and entrant and is_gone and not entrant.games:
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
        """Whoever has waited longest chooses first, so nobody sits out two waves in a row.

        Those with the fewest games choose next, or the top and bottom would always be left over.
        """
        people = (one for one in self.entrants.values() if one.is_active and not _is_bot(one))
        # House bots move at once, so without a cap they would outscore people by playing more.
        most_games = max(
            (entrant.counted_games for entrant in people), default=0 if self.rules.open else inf
        )

        def may_meet(*two: Entrant) -> bool:
            return not all(map(_is_bot, two)) or all(bot.counted_games <= most_games for bot in two)

        def good_match(one: Entrant, other: Entrant) -> bool:
            return may_meet(one, other) and not _have_just_met(one, other)

        table = sorted(self._free, key=_place)
        pairs: list[tuple[Entrant, Entrant]] = []
        longest, *rest = sorted(self._free, key=_is_bot)
        for entrant in longest, *sorted(rest, key=lambda each: each.counted_games):
            near = [other for other in _neighbours(entrant, table) if may_meet(entrant, other)]
            if not near:
                continue
            opponent = min(near, key=partial(_distance, entrant))
            if not _have_just_met(entrant, opponent):
                pairs.append((entrant, opponent))
            elif pairs and good_match(pairs[-1][0], entrant) and good_match(pairs[-1][1], opponent):
                # Swap opponents with the previous pair, to avoid a rematch.
                pairs += zip(pairs.pop(), (entrant, opponent), strict=True)
            elif self._must_rematch(entrant, opponent, now):
                pairs.append((entrant, opponent))
            else:
                continue
            table.remove(entrant)
            table.remove(opponent)
        return pairs

    def _must_rematch(self, one: Entrant, other: Entrant, now: float) -> bool:
        if now - max(one.since, other.since) >= PATIENCE_SECONDS:
            return True
        others = (entrant for entrant in self.entrants.values() if entrant not in (one, other))
        return not any(
            _is_expected(entrant, now) and (entrant.games or entrant.status is not Status.AWAY)
            for entrant in others
        )


def _is_bot(entrant: Entrant) -> bool:
    return entrant.name in BOTS


def _place(entrant: Entrant) -> tuple[float, int]:
    return entrant.points, entrant.number


def _neighbours(entrant: Entrant, table: list[Entrant]) -> list[Entrant]:
    """The entrants next to this one in a table sorted by `_place`; none if it is not there."""
    at = bisect_left(table, _place(entrant), key=_place)
    if table[at : at + 1] != [entrant]:
        return []
    return table[max(at - REACH, 0) : at] + table[at + 1 : at + 1 + REACH]


def _distance(one: Entrant, other: Entrant) -> tuple[bool, float, int, float]:
    """Sort key for opponents: no rematch, a close score, few meetings, a long wait."""
    gap = abs(one.points - other.points)
    return _have_just_met(one, other), gap, one.games_against(other), other.since


def _have_just_met(one: Entrant, other: Entrant) -> bool:
    return one.last_opponent is other or other.last_opponent is one


def _is_expected(entrant: Entrant, now: float) -> bool:
    """Whether the entrant is connected, or left less than `PATIENCE_SECONDS` ago."""
    is_near = entrant.status is not Status.AWAY or entrant.away_for(now) < PATIENCE_SECONDS
    return is_near and entrant.is_available(now)
