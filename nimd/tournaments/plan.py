"""The options of a new tournament, and their limits."""

from collections.abc import Sequence
from random import Random
from typing import Any, NamedTuple

from nimd.core import names
from nimd.core.names import BOTS
from nimd.core.refusals import Impossible
from nimd.games import GAMES, Nim
from nimd.games.rules import WON
from nimd.records.tables.tournaments import Rules
from nimd.tournaments.formats import DEFAULT_FORMAT, FORMATS
from nimd.tournaments.formats.base import BadPlan, check_range

MAX_TITLE_CHARACTERS = 100
MAX_MOVE_SECONDS = 24 * 60 * 60

MOVE_SECONDS = 60
OPENINGS = ("standard", "random")


class Plan(NamedTuple):
    """A tournament as the admin asked for it, in plain values. None takes the default."""

    title: str
    format: str = DEFAULT_FORMAT
    roster: Sequence[str] | None = None
    #: House bots to enter, beside any on the roster.
    bots: Sequence[str] = ()
    game: str = Nim.game
    openings: str = "standard"
    pairs: int | None = None
    minutes: float | None = None
    move_timeout: float = MOVE_SECONDS
    away_minutes: float | None = None
    exclusive: bool = False

    @classmethod
    def read(cls, fields: Any) -> "Plan":
        """Build a plan from decoded JSON. Raises `TypeError` if a field has the wrong type."""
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
            and type(plan.exclusive) is bool
        ):
            raise TypeError("a field of the plan has the wrong type")
        return plan

    def entrants(self) -> list[str]:
        return [*dict.fromkeys([*map(entrant_name, self.roster or ()), *self.bots])]

    def rules(self, random: Random) -> Rules:
        """Fill in the defaults and draw the openings. Raises a `Refusal`."""
        rules = self.check()
        if self.openings == "random" and isinstance(board := rules.openings[0], Nim):
            count = FORMATS[self.format](rules).openings_needed()
            return rules._replace(openings=draw_openings(type(board), count, random))
        return rules

    def check(self) -> Rules:
        """Return the rules, with the standard opening. Raises a `Refusal`."""
        _check_title(self.title)
        _check_choice("format", self.format, list(FORMATS))
        _check_choice("game", self.game, list(GAMES))
        _check_choice("kind of opening", self.openings, OPENINGS)
        for bot in self.bots:
            _check_choice("house bot", bot, list(BOTS))
        if self.openings == "random" and not issubclass(GAMES[self.game], Nim):
            raise BadPlan("Only Nim has random openings.")
        format = FORMATS[self.format]
        rules = format.validate(
            Rules(
                title=names.canonical(self.title),
                format=self.format,
                game=self.game,
                openings=(GAMES[self.game](),),
                pairs=self.pairs,
                minutes=self.minutes,
                move_timeout=self.move_timeout,
                away_minutes=self.away_minutes,
                open=self.roster is None,
                exclusive=self.exclusive,
            )
        )
        check_range("--move-timeout", self.move_timeout, MAX_MOVE_SECONDS)
        count, most = len(self.entrants()), format.max_entrants
        if self.roster is not None and not 2 <= count <= most:
            raise Impossible(f"This format takes 2 to {most:,} names; the roster has {count:,}.")
        return rules


def entrant_name(text: str) -> str:
    """The name that the admin means by `text`. Raises a `Refusal`."""
    name = names.accept(text)
    if name == names.FORGOTTEN:
        raise Impossible(f"Nobody can play as {names.FORGOTTEN}.")
    # A spreadsheet turns bot.easy into Bot.easy.
    return name.lower() if name.lower() in BOTS else name


def _check_title(title: str) -> None:
    if not 1 <= len(names.canonical(title)) <= MAX_TITLE_CHARACTERS:
        raise BadPlan(f"A title is 1 to {MAX_TITLE_CHARACTERS} characters.")
    if names.printable(title) != title:
        raise BadPlan("A title is one line, with no control characters.")


def _check_choice(what: str, given: str, choices: Sequence[str]) -> None:
    if given not in choices:
        raise BadPlan(f"{given!r} is not a {what}; choose from {', '.join(choices)}.")


def draw_openings(kind: type[Nim], count: int, random: Random) -> tuple[Nim, ...]:
    """Distinct boards of five piles of 1 to 9, alternately won and lost for the first mover.

    Left to chance, only one in fourteen would be lost.
    """
    drawn: dict[Nim, None] = {}
    won = random.random() < 0.5
    while len(drawn) < count:
        opening = kind(tuple(random.choices(range(1, 10), k=5)))
        if (opening.value == WON) == won and opening not in drawn and opening != kind():
            drawn[opening] = None
            won = not won
    return tuple(drawn)
