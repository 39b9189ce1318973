"""Who plays whom next. There is no I/O and no clock here: `now` is the tournament's own time.

An entrant is in one of four states:

    away ── arrive ──▶ waiting ── begin ──▶ playing ── end ──▶ away
      │  ◀── depart ──
      └──── forfeit ──▶ forfeited

The unit is a *pair*: two games on one opening, with the seats swapped. In every format, two who
are waiting and have half played a pair finish it. The format says who starts a new one.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import ClassVar, NamedTuple

from attrs import Factory, define

from nimd.games import Position


class Status(StrEnum):
    """Where an entrant is."""

    AWAY = "away"
    WAITING = "waiting"
    PLAYING = "playing"
    FORFEITED = "forfeited"


@define(eq=False, repr=False)
class Entrant:
    """One name in one tournament."""

    name: str
    #: The order of entry, which settles what nothing else does.
    number: int
    status: Status = Status.AWAY
    #: When it came to have that status.
    since: float = 0
    #: Seconds away between its last game and `since`.
    absence: float = 0
    games: int = 0
    points: float = 0
    #: How many more of its games it has moved first in than second.
    first_moves_ahead: int = 0
    last_opponent: "Entrant | None" = None
    #: Games played, by opponent.
    met: "dict[Entrant, int]" = Factory(dict)
    #: Those with whom a pair is half played, and whether this one moves first in its other game.
    unfinished: "dict[Entrant, bool]" = Factory(dict)

    def away_for(self, now: float) -> float:
        """Seconds away since its last game. Looking in does not undo them; only playing does."""
        return self.absence + (now - self.since if self.status is Status.AWAY else 0)


class Game(NamedTuple):
    """A game to be played."""

    first: Entrant
    second: Entrant
    opening: Position


class Schedule(ABC):
    """The entrants, what they have played, and which of them can be seated."""

    #: How long one who is back for the second game of a pair is kept for their partner.
    hold_seconds: ClassVar[float]

    def __init__(self, names: Iterable[str], openings: Sequence[Position]) -> None:
        self.entrants: dict[str, Entrant] = {}
        self._openings = openings
        self._numbers = itertools.count()
        # Whoever is waiting is in one of these, each an ordered set with the earliest first.
        self._arrivals: dict[Entrant, None] = {}
        self._held: dict[Entrant, None] = {}
        self._free: dict[Entrant, None] = {}
        for name in names:
            self._enter(name)

    # What a format decides

    @abstractmethod
    def wants(self, name: str, now: float) -> bool:
        """Whether there is, or may be, another game for this name."""

    @abstractmethod
    def is_over(self, now: float) -> bool: ...

    @abstractmethod
    def awaited_by(self, entrant: Entrant, now: float) -> list[Entrant]:
        """Those for whom a waiting entrant is waiting, if they are known."""

    def games_left(self, entrant: Entrant) -> int | None:
        """None where that is not known."""
        return None

    def _rival(self, entrant: Entrant) -> Entrant | None:
        """One of the free with whom an arrival starts a pair at once."""
        return None

    # Coming and going

    def arrive(self, name: str, now: float) -> None:
        entrant = self.entrants.get(name) or self._enter(name, now)
        if entrant.status is Status.AWAY:
            self._move(entrant, Status.WAITING, now)
            self._arrivals[entrant] = None

    def depart(self, name: str, now: float) -> None:
        if (entrant := self.entrants.get(name)) and entrant.status is Status.WAITING:
            self._move(entrant, Status.AWAY, now)

    def forfeit(self, entrant: Entrant, now: float) -> None:
        """Give up all that is left. Not for one who is playing."""
        self._move(entrant, Status.FORFEITED, now)
        for partner in entrant.unfinished:
            del partner.unfinished[entrant]
        entrant.unfinished.clear()

    def remove(self, entrant: Entrant, now: float) -> None:
        self.forfeit(entrant, now)
        del self.entrants[entrant.name]

    def tick(self, now: float) -> list[Entrant]:
        """Act on the passing of time, and return those who have forfeited by it."""
        self._arrivals = self._held | self._arrivals
        self._held = {}
        return []

    def _enter(self, name: str, now: float = 0) -> Entrant:
        self.entrants[name] = entrant = Entrant(name, next(self._numbers), since=now)
        return entrant

    def _move(self, entrant: Entrant, status: Status, now: float) -> None:
        entrant.absence = 0 if status is Status.PLAYING else entrant.away_for(now)
        entrant.status, entrant.since = status, now
        for pool in self._arrivals, self._held, self._free:
            pool.pop(entrant, None)

    # Seating

    def next_game(self, now: float) -> Game | None:
        """A game for two who are waiting. It is offered until it begins or one of them departs."""
        while self._arrivals:
            entrant = next(iter(self._arrivals))
            held = self._partner_due(entrant, now)
            if not held and (rival := self._partner_here(entrant) or self._rival(entrant)):
                return self._game(entrant, rival)
            del self._arrivals[entrant]
            (self._held if held else self._free)[entrant] = None
        return None

    def begin(self, names: tuple[str, str], now: float) -> None:
        for name in names:
            self._move(self.entrants.get(name) or self._enter(name), Status.PLAYING, now)

    def end(self, names: tuple[str, str], points: float | None, now: float) -> None:
        """`points` are the first mover's, or None for a game that must be played again."""
        first, second = (self.entrants[name] for name in names)
        if points is not None:
            self.credit(first, second, games=1, moved_first=1, points=points)
            self.credit(second, first, games=1, moved_first=0, points=1 - points)
        for entrant in first, second:
            self._move(entrant, Status.AWAY, now)

    def credit(
        self, entrant: Entrant, opponent: Entrant, games: int, moved_first: int, points: float
    ) -> None:
        """Count one side of the latest games between two: a single game, or all that are stored."""
        entrant.games += games
        entrant.points += points
        entrant.first_moves_ahead += 2 * moved_first - games
        entrant.last_opponent = opponent
        entrant.met[opponent] = entrant.met.get(opponent, 0) + games
        if entrant.met[opponent] % 2:
            entrant.unfinished[opponent] = 2 * moved_first < games
        else:
            entrant.unfinished.pop(opponent, None)

    def _partner_due(self, entrant: Entrant, now: float) -> Entrant | None:
        """The other half of the pair that it is in the middle of, if they have only just gone."""
        partner = entrant.last_opponent
        if not (partner and partner in entrant.unfinished and partner.last_opponent is entrant):
            return None
        just_gone = partner.status is Status.AWAY and partner.away_for(now) < self.hold_seconds
        return partner if just_gone else None

    def _partner_here(self, entrant: Entrant) -> Entrant | None:
        """One who is waiting, and with whom it has half played a pair: the latest such."""
        for partner in reversed(entrant.unfinished):
            kept_for_another = partner in self._held and partner.last_opponent is not entrant
            if partner.status is Status.WAITING and not kept_for_another:
                return partner
        return None

    def _game(self, one: Entrant, other: Entrant) -> Game:
        """The seats never depend on who came first."""
        opening = self._openings[one.met.get(other, 0) // 2 % len(self._openings)]
        behind = (one.first_moves_ahead, one.number) < (other.first_moves_ahead, other.number)
        if one.unfinished.get(other, behind):
            return Game(one, other, opening)
        return Game(other, one, opening)
