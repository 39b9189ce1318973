"""What all formats share. There is no I/O and no clock here: `now` is the tournament's own time.

    away ── arrive ──▶ waiting ── begin ──▶ playing ── end ──▶ away
      │  ◀── depart ──
      └──── forfeit ──▶ forfeited ── add ──▶ away

An entrant may be dropped in any of these states, and then does not arrive again until `add`.

Games come in *pairs*: two on one opening, with the seats swapped. Two waiting entrants always
finish a half-played pair. The format decides who starts a new one.
"""

import itertools
from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterable
from enum import StrEnum
from typing import ClassVar, NamedTuple

from attrs import Factory, define

from nimd.core.refusals import Refusal
from nimd.core.result import Result
from nimd.games import Position, Reason
from nimd.records.rows import Row
from nimd.records.tables.tournaments import Rules

MAX_MINUTES = 30 * 24 * 60
#: After this many losses on time in a row, an entrant is taken to be hung.
MAX_TIMEOUTS = 3
#: It then sits out for this many times the move clock, and twice as long after each further loss.
SIT_OUT_CLOCKS = 5


class BadPlan(Refusal):
    """An option is out of range, or does not go with the others."""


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
    #: The order of entry, which is the last tie-break.
    number: int
    status: Status = Status.AWAY
    #: When the status last changed.
    since: float = 0
    #: Seconds away between its last game and `since`.
    absence: float = 0
    dropped: bool = False
    #: Whether another tournament has the name just now, so that its time away does not count.
    excused: bool = False
    #: Losses on time in a row, and until when they keep it from being seated.
    timeouts: int = 0
    sits_out_until: float = 0
    last_refusal: str | None = None
    #: Every game that it has played here.
    games: int = 0
    #: For pairing. As in the standings, these two leave out games against dropped entrants.
    counted_games: int = 0
    points: float = 0
    #: Games as the first mover, less games as the second.
    first_moves_ahead: int = 0
    last_opponent: "Entrant | None" = None
    #: Its index in the others' `met`. Only those who have played have one, to keep `met` short.
    index: int | None = None
    #: Games played and points won, by the opponent's index. Dicts would take nine times the memory.
    met: "array[int]" = Factory(lambda: array("I"))
    scored: "array[float]" = Factory(lambda: array("f"))
    #: Opponents in half-played pairs, and whether this entrant moves first in the second game.
    unfinished: "dict[Entrant, bool]" = Factory(dict)

    @property
    def is_active(self) -> bool:
        return not self.dropped and self.status is not Status.FORFEITED

    def is_available(self, now: float) -> bool:
        """Whether it could be seated if it asked for a game."""
        return self.is_active and not self.excused and now >= self.sits_out_until

    def games_against(self, other: "Entrant") -> int:
        return 0 if other.index is None or other.index >= len(self.met) else self.met[other.index]

    def away_for(self, now: float) -> float:
        """Seconds away since its last game. Only playing resets this; connecting does not."""
        is_counting = self.status is Status.AWAY and not self.excused
        return self.absence + (now - self.since if is_counting else 0)

    def excuse(self, excused: bool, now: float) -> None:
        if excused != self.excused:
            self.absence, self.since, self.excused = self.away_for(now), now, excused


class Game(NamedTuple):
    """A game to be played."""

    first: Entrant
    second: Entrant
    opening: Position


class Unplayed(NamedTuple):
    """An entrant's unplayed games: won or lost by forfeit, and left to play if that is known."""

    won: int = 0
    lost: int = 0
    left: int | None = None


class Format(ABC):
    """Validates, pairs, scores and describes a tournament. An instance holds its entrants."""

    #: Its name on the page.
    title: ClassVar[str]
    #: Who meets whom, as the start of a sentence on the page.
    pairing: ClassVar[str]
    #: Whether its entrants must be there while it runs. If so, it has them before any other.
    is_live: ClassVar[bool] = False
    max_entrants: ClassVar[int] = 1000
    #: How long an entrant waits for their opponent to return for the second game of a pair.
    hold_seconds: ClassVar[float] = 10
    #: Shown to a waiting entrant when `awaited_by` names nobody.
    waiting_message: ClassVar[str] = "Waiting for an opponent."

    def __init__(self, rules: Rules, names: Iterable[str] = ()) -> None:
        self.rules = rules
        self.entrants: dict[str, Entrant] = {}
        self._numbers = itertools.count()
        self._indexes = itertools.count()
        # Each waiting entrant is in one of these ordered sets: new, held for a partner, or free.
        self._arrivals: dict[Entrant, None] = {}
        self._held: dict[Entrant, None] = {}
        self._free: dict[Entrant, None] = {}
        for name in names:
            self._enter(name)

    # What a format decides

    @classmethod
    @abstractmethod
    def validate(cls, rules: Rules) -> Rules:
        """Return the rules with defaults filled in, or raise `BadPlan`."""

    @classmethod
    @abstractmethod
    def describe(cls, report: Row) -> str:
        """The format and its options, such as "Arena of 10 min"."""

    @classmethod
    @abstractmethod
    def describe_progress(cls, report: Row) -> str:
        """What follows "Running: 3 games played"."""

    @classmethod
    def advice(cls, report: Row) -> list[str]:
        """Lines for the admin who has just started the tournament."""
        return []

    @abstractmethod
    def wants(self, name: str, now: float) -> bool:
        """Whether there is, or may be, another game for this name."""

    @abstractmethod
    def is_over(self, now: float) -> bool: ...

    @abstractmethod
    def awaited_by(self, entrant: Entrant, now: float) -> list[Entrant]:
        """The opponents that a waiting entrant needs, if they are known."""

    def openings_needed(self) -> int:
        """How many random openings to draw. They repeat if two entrants play more pairs."""
        return 50

    def seconds_left(self, now: float) -> float | None:
        return self.rules.minutes and round(max(self.rules.minutes * 60 - now, 0), 1)

    def forfeits_in(self, away_seconds: float, now: float) -> float | None:
        return None

    def unplayed(
        self, forfeited: bool, opponents: int, games: int, dropouts: int, dropout_games: int
    ) -> Unplayed:
        """Score the games that an entrant has not played.

        It has played `games` against its `opponents`. Of those opponents, `dropouts` have
        forfeited, and `dropout_games` of its games were against them.
        """
        return Unplayed()

    def games_left(self, entrant: Entrant) -> int | None:
        return None

    def _opponent_for(self, entrant: Entrant) -> Entrant | None:
        """A free entrant to pair with a new arrival at once, if there is one."""
        return None

    # Coming and going

    def arrive(self, name: str, now: float) -> None:
        entrant = self.entrants.get(name) or self._enter(name, now)
        if entrant.status is Status.AWAY and entrant.is_active and now >= entrant.sits_out_until:
            self._set_status(entrant, Status.WAITING, now)
            self._arrivals[entrant] = None

    def depart(self, name: str, now: float) -> None:
        if (entrant := self.entrants.get(name)) and entrant.status is Status.WAITING:
            self._set_status(entrant, Status.AWAY, now)

    def forfeit(self, entrant: Entrant, now: float) -> None:
        """Give up all remaining games. The entrant must not be playing."""
        self._set_status(entrant, Status.FORFEITED, now)

    def drop(self, entrant: Entrant, now: float) -> None:
        """Seat the entrant no more. A game that it is playing must still be ended."""
        self._set_dropped(entrant, True)
        if entrant.status is Status.WAITING:
            self._set_status(entrant, Status.AWAY, now)

    def add(self, name: str, now: float) -> Entrant:
        """Enter a new name, or take back an entrant who is not active."""
        entrant = self.entrants.get(name) or self._enter(name, now)
        if entrant.status is Status.FORFEITED:
            self._set_status(entrant, Status.AWAY, now)
        self._set_dropped(entrant, False)
        entrant.timeouts, entrant.sits_out_until = 0, 0
        entrant.absence, entrant.since = 0, now
        return entrant

    def remove(self, entrant: Entrant, now: float) -> None:
        self.forfeit(entrant, now)
        del self.entrants[entrant.name]

    def tick(self, now: float) -> list[Entrant]:
        """Apply timeouts, and return the entrants who have just forfeited."""
        self._arrivals = self._held | self._arrivals
        self._held = {}
        return []

    def _enter(self, name: str, now: float = 0) -> Entrant:
        self.entrants[name] = entrant = Entrant(name, next(self._numbers), since=now)
        return entrant

    def _set_dropped(self, entrant: Entrant, dropped: bool) -> None:
        """Take the games against this entrant out of the others' totals, or put them back."""
        if dropped != entrant.dropped and entrant.index is not None:
            sign = -1 if dropped else 1
            for other in self.entrants.values():
                if games := other.games_against(entrant):
                    other.counted_games += sign * games
                    other.points += sign * other.scored[entrant.index]
        entrant.dropped = dropped

    def _set_status(self, entrant: Entrant, status: Status, now: float) -> None:
        # Seating a hung entrant again does not reset its absence, so it still forfeits.
        is_back = status is Status.PLAYING and entrant.timeouts < MAX_TIMEOUTS
        entrant.absence = 0 if is_back else entrant.away_for(now)
        entrant.status, entrant.since = status, now
        for pool in self._arrivals, self._held, self._free:
            pool.pop(entrant, None)

    # Seating

    def next_game(self, now: float) -> Game | None:
        """The next game to start. It is returned again until it begins or a player departs."""
        while self._arrivals:
            entrant = next(iter(self._arrivals))
            held = self._returning_partner(entrant, now)
            if not held and (
                opponent := self._waiting_partner(entrant) or self._opponent_for(entrant)
            ):
                return self._game(entrant, opponent)
            del self._arrivals[entrant]
            (self._held if held else self._free)[entrant] = None
        return None

    def admits(self, names: Iterable[str]) -> bool:
        """Whether a game between these counts. It does not if one of them has been forgotten."""
        return self.rules.open or all(name in self.entrants for name in names)

    def begin(self, names: tuple[str, str], now: float) -> None:
        for name in names:
            self._set_status(self.entrants.get(name) or self._enter(name), Status.PLAYING, now)

    def record(self, result: Result, now: float) -> None:
        points = 0.5 if result.winner is None else 1 - result.winner
        self.end(result.players, None if result.reason is Reason.ABORTED else points, now)
        for seat, name in enumerate(result.players):
            entrant = self.entrants[name]
            if result.reason is Reason.TIMEOUT and result.winner != seat:
                entrant.timeouts += 1
                if (further := entrant.timeouts - MAX_TIMEOUTS) >= 0:
                    seconds = self.rules.move_timeout * SIT_OUT_CLOCKS * 2**further
                    entrant.sits_out_until = now + seconds
            elif len(result.moves) > seat:  # A win without a move shows nothing.
                entrant.timeouts = entrant.absence = 0

    def end(self, names: tuple[str, str], points: float | None, now: float) -> None:
        """`points` are the first mover's, or None for a game that must be played again."""
        first, second = (self.entrants[name] for name in names)
        if points is not None:
            self.credit(first, second, games=1, moved_first=1, points=points)
            self.credit(second, first, games=1, moved_first=0, points=1 - points)
        for entrant in first, second:
            self._set_status(entrant, Status.AWAY, now)

    def credit(
        self, entrant: Entrant, opponent: Entrant, games: int, moved_first: int, points: float
    ) -> None:
        """Add games against one opponent to an entrant's totals: a new one, or all stored ones."""
        entrant.games += games
        if not opponent.dropped:
            entrant.counted_games += games
            entrant.points += points
        entrant.first_moves_ahead += 2 * moved_first - games
        entrant.last_opponent = opponent
        if opponent.index is None:
            opponent.index = next(self._indexes)
        if (missing := opponent.index + 1 - len(entrant.met)) > 0:
            entrant.met.extend([0] * missing)
            entrant.scored.extend([0] * missing)
        entrant.met[opponent.index] += games
        entrant.scored[opponent.index] += points
        if entrant.met[opponent.index] % 2:
            entrant.unfinished[opponent] = 2 * moved_first < games
        else:
            entrant.unfinished.pop(opponent, None)

    def _returning_partner(self, entrant: Entrant, now: float) -> Entrant | None:
        """The opponent in the entrant's current pair, if they left within `hold_seconds`."""
        partner = entrant.last_opponent
        if not (partner and partner in entrant.unfinished and partner.last_opponent is entrant):
            return None
        just_gone = partner.status is Status.AWAY and partner.away_for(now) < self.hold_seconds
        return partner if just_gone and partner.is_available(now) else None

    def _waiting_partner(self, entrant: Entrant) -> Entrant | None:
        """The latest waiting opponent with whom the entrant has a half-played pair."""
        for partner in reversed(entrant.unfinished):
            kept_for_another = partner in self._held and partner.last_opponent is not entrant
            if partner.status is Status.WAITING and not kept_for_another:
                return partner
        return None

    def _game(self, one: Entrant, other: Entrant) -> Game:
        """Choose the opening and the first mover, regardless of who arrived first."""
        opening = self.rules.openings[one.games_against(other) // 2 % len(self.rules.openings)]
        behind = (one.first_moves_ahead, one.number) < (other.first_moves_ahead, other.number)
        if one.unfinished.get(other, behind):
            return Game(one, other, opening)
        return Game(other, one, opening)


def check_range(option: str, value: float | None, most: int) -> None:
    if value is not None and not 0 < value <= most:
        raise BadPlan(f"{option} is more than 0 and at most {most:,}.")


def duration(seconds: float) -> str:
    """Such as 1 h 5 min, or 40 s."""
    minutes, whole_seconds = divmod(round(seconds), 60)
    parts = zip((*divmod(minutes, 60), whole_seconds), ("h", "min", "s"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count) or "0 s"
