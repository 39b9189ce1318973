"""Findings: the plain data that `play` hands to `diagnosis`."""

from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import NamedTuple

from attrs import define, field, frozen

from nimd.course.check.cases import Case

Key = tuple[str, ...]


class Source(Enum):
    """The kind of evidence behind a finding, which decides whether it needs a retry."""

    #: A malformed frame, a probed quirk or a resource count. It needs no retry.
    PROOF = auto()
    #: A message that was not the one expected.
    BYTES = auto()
    #: Something that did not happen in time, which a stalled machine could explain.
    TIMING = auto()
    #: A crash or a sanitizer's report that left the exchange as it should be.
    PROCESS = auto()


class Recurs(Enum):
    """What happened when a finding's case was tried again. The values are the report's words."""

    ALWAYS = "always"
    #: Only on a server that had been through other cases.
    AFTER_OTHERS = "after earlier games"
    SOMETIMES = "intermittently"


@frozen
class Finding:
    """One thing that a server did wrong, as it was seen."""

    symptom: str
    source: Source
    #: What was expected: a type, a FAIL's code, "FAIL" for any, "forfeit", "close" or "nothing".
    expected: str = ""
    #: What the case said that it was about at that step.
    topics: tuple[str, ...] = ()
    #: Words for a cause's `fact` to quote.
    values: Mapping[str, str] = field(factory=dict)
    #: The exchange that led to it, and then the lines that show what is wrong.
    exchange: tuple[str, ...] = ()
    details: tuple[str, ...] = ()
    recurs: Recurs = Recurs.ALWAYS
    #: The ids of the cases that were played first, if they may matter.
    after: tuple[str, ...] = ()

    @property
    def key(self) -> Key:
        """Equal for two sightings of one thing."""
        return self.symptom, self.expected, self.values.get("what", ""), *self.topics

    def is_among(self, others: "Iterable[Finding]") -> bool:
        """Whether a retry found the same thing."""
        return any(map(self._is_like, others))

    def _is_like(self, other: "Finding") -> bool:
        # A server that wears out fails after about the same number of games each time.
        fewer, more = sorted(int(one.values.get("games", 0)) for one in (self, other))
        if more > fewer * 1.2 + 1:
            return False
        # Any two failures of one step are alike, but a crash matches only the same crash.
        if self.expected and "what" not in self.values:
            return (other.expected, other.topics) == (self.expected, self.topics)
        return other.key == self.key

    @property
    def needs_retry(self) -> bool:
        """Whether only a retry can confirm it."""
        return self.source is not Source.PROOF

    @property
    def is_reproducible(self) -> bool:
        return self.recurs is Recurs.ALWAYS


@define
class Outcome:
    """The findings of one case, over all its tries."""

    case: Case
    findings: list[Finding] = field(factory=list)
    seconds: float = 0


class Mistake(NamedTuple):
    """A won position that a client threw away. Its `move` is None if it made no legal one."""

    case: str
    board: str
    move: tuple[int, int] | None
    winning_move: tuple[int, int]


class Play(NamedTuple):
    """How well a client played."""

    #: Whether it finished any game.
    playable: bool
    decisions: int
    correct: int
    mistakes: tuple[Mistake, ...]
    #: The id of the game, whose rule says what is a mistake.
    game: str
