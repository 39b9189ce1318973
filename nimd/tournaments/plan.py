"""What a host asks for, and the limits on it."""

from collections.abc import Sequence
from random import Random
from typing import Any, NamedTuple

from nimd.core import names
from nimd.core.names import BOTS
from nimd.core.refusals import Impossible, Refusal
from nimd.games import GAMES, Nim, Position
from nimd.records.tables.tournaments import Format, Rules

MAX_TITLE_CHARACTERS = 100
MAX_ENTRANTS = 1000
#: Its scores, which are read at a start and for a crosstable, grow with the square of this.
MAX_IN_ROUND_ROBIN = 500
MAX_PAIRS = 1000
MAX_MINUTES = 30 * 24 * 60
MAX_MOVE_SECONDS = 24 * 60 * 60

MOVE_SECONDS = 60
AWAY_MINUTES = 10
#: How many random openings an arena draws, since any two may meet any number of times.
ARENA_OPENINGS = 50
OPENINGS = ("standard", "random")


class BadPlan(Refusal):
    """An option is out of range, or does not go with the others."""


class Plan(NamedTuple):
    """A tournament as the host asked for it, in plain values. None takes the default."""

    title: str
    format: str = Format.ROUND_ROBIN
    roster: Sequence[str] | None = None
    #: House bots to enter, beside any on the roster.
    bots: Sequence[str] = ()
    game: str = Nim.game
    openings: str = "standard"
    pairs: int | None = None
    minutes: float | None = None
    move_timeout: float = MOVE_SECONDS
    away_minutes: float | None = None

    @classmethod
    def read(cls, fields: Any) -> "Plan":
        """From its fields as JSON gives them. Raises `TypeError` if they have the wrong shape."""
        plan = cls(**fields)
        lists = [] if plan.roster is None else plan.roster, plan.bots
        if not all(isinstance(each, list | tuple) for each in lists):
            raise TypeError("a list of names was expected")
        texts = [plan.title, plan.format, plan.game, plan.openings, *lists[0], *lists[1]]
        times = [time for time in (plan.minutes, plan.away_minutes) if time is not None]
        if not (
            all(isinstance(text, str) for text in texts)
            and all(type(time) in (int, float) for time in (plan.move_timeout, *times))
            and (plan.pairs is None or type(plan.pairs) is int)
        ):
            raise TypeError("a field of the plan has the wrong type")
        return plan

    def entrants(self) -> list[str]:
        listed = map(names.accept, self.roster or ())
        # A spreadsheet turns bot.easy into Bot.easy.
        spelt = (name.lower() if name.lower() in BOTS else name for name in listed)
        return [*dict.fromkeys([*spelt, *self.bots])]

    def rules(self, random: Random) -> Rules:
        """Fill in the defaults and draw the openings. Raises a `Refusal`."""
        self.check()
        arena = self.format == Format.ARENA
        pairs = None if arena else self.pairs or 1
        openings: tuple[Position, ...] = (GAMES[self.game](),)
        if self.openings == "random":
            openings = draw_openings(pairs or ARENA_OPENINGS, random)
        return Rules(
            title=names.canonical(self.title),
            format=Format(self.format),
            game=self.game,
            openings=openings,
            pairs=pairs,
            minutes=self.minutes,
            move_timeout=self.move_timeout,
            away_minutes=None if arena else self.away_minutes or AWAY_MINUTES,
            open=self.roster is None,
        )

    def check(self) -> None:
        """Raises a `Refusal`."""
        _check_title(self.title)
        _check_choice("format", self.format, list(Format))
        _check_choice("game", self.game, list(GAMES))
        _check_choice("kind of opening", self.openings, OPENINGS)
        for bot in self.bots:
            _check_choice("house bot", bot, list(BOTS))
        if self.openings == "random" and self.game != Nim.game:
            raise BadPlan("Only Nim has random openings.")
        (self._check_arena if self.format == Format.ARENA else self._check_round_robin)()
        _check_range("--move-timeout", self.move_timeout, MAX_MOVE_SECONDS)
        count = len(self.entrants())
        most = MAX_ENTRANTS if self.format == Format.ARENA else MAX_IN_ROUND_ROBIN
        if self.roster is not None and not 2 <= count <= most:
            raise Impossible(f"This format takes 2 to {most:,} names; the roster has {count:,}.")
        if names.FORGOTTEN in self.entrants():
            raise Impossible(f"Nobody can play as {names.FORGOTTEN}.")

    def _check_arena(self) -> None:
        if self.minutes is None:
            raise BadPlan("An arena needs --minutes.")
        if self.pairs is not None or self.away_minutes is not None:
            raise BadPlan("--pairs and --away-minutes are for a round robin, not an arena.")
        _check_range("--minutes", self.minutes, MAX_MINUTES)

    def _check_round_robin(self) -> None:
        if self.minutes is not None:
            raise BadPlan("--minutes is for --format arena; a round robin has no set length.")
        if self.roster is None:
            raise BadPlan("A round robin needs --roster. To take anyone, use --format arena.")
        _check_range("--pairs", self.pairs, MAX_PAIRS)
        _check_range("--away-minutes", self.away_minutes, MAX_MINUTES)


def _check_title(title: str) -> None:
    if not 1 <= len(names.canonical(title)) <= MAX_TITLE_CHARACTERS:
        raise BadPlan(f"A title is 1 to {MAX_TITLE_CHARACTERS} characters.")
    if names.printable(title) != title:
        raise BadPlan("A title is one line, with no control characters.")


def _check_choice(what: str, given: str, choices: Sequence[str]) -> None:
    if given not in choices:
        raise BadPlan(f"{given!r} is not a {what}; choose from {', '.join(choices)}.")


def _check_range(option: str, value: float | None, most: int) -> None:
    if value is not None and not 0 < value <= most:
        raise BadPlan(f"{option} is more than 0 and at most {most:,}.")


def draw_openings(count: int, random: Random) -> tuple[Nim, ...]:
    """Different boards of five piles of 1 to 9 stones, won and lost for the first mover by turns.

    Left to chance, only one in fourteen would be lost.
    """
    drawn: dict[Nim, None] = {}
    won = random.random() < 0.5
    while len(drawn) < count:
        opening = Nim(tuple(random.choices(range(1, 10), k=5)))
        if bool(opening.nim_sum) == won and opening not in drawn and opening != Nim():
            drawn[opening] = None
            won = not won
    return tuple(drawn)
