"""The causes: a table for each, in the order in which to fix them. Their ids stay too.

A cause matches findings by its `signatures`. These forms are tried from left to right, and a
finding is given every cause that has the first form to match:

    TOPIC:SYMPTOM   *:SYMPTOM   TOPIC:*   EXPECTED:SYMPTOM   EXPECTED:*   *:*

TOPIC is what the failing step is `about`. EXPECTED is what should have come: a type, a FAIL's code,
FAIL for any, forfeit, close or nothing. SYMPTOM is what came instead:

    accepted, refused               something else where a FAIL was expected, or the reverse
    silence, closed, no-connection  nothing
    garbage, flood                  no frame, or no end of them
    unexpected-TYPE                 a frame of another type
    wrong-code, wrong-board, ...    a wrong field, as `play.expecting` names them

Other symptoms are named where they are detected: quirks in `play.frames` and `play.probes`, leaks
in `play.soak`, and crashes in `watch.servers`.
"""

import tomllib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

from attrs import field, frozen

_FILES = (
    "liveness",
    "writing",
    "games",
    "reading",
    "errors",
    "names",
    "resources-and-polling",
    "warnings",
)


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


@frozen
class Cause:
    """One fault that a server or a client can have, however many cases it fails."""

    id: str
    summary: str
    hint: str = field(converter=_one_line)
    #: Of the protocol's definition; none if it goes without saying.
    section: str = ""
    signatures: tuple[str, ...] = field(default="", converter=_words)
    #: Filled in from each finding's values, and added to the summary.
    fact: str = ""
    #: A tolerated quirk: the checker works around it, so each of its facts fails only one case.
    quirk: bool = False
    #: The case to charge, where the first case to show it would be a matter of chance.
    case: str = ""
    #: One sighting proves it, even if it does not come again.
    certain: bool = False
    #: It breaks no rule, and is only a warning.
    advice: bool = False
    #: Causes that this one would be mistaken for, which are folded into it; or * for all.
    explains: tuple[str, ...] = field(default="", converter=_words)
    #: Cases in which it can look like anything, so that what they find is folded into it.
    spoils: tuple[str, ...] = field(default="", converter=_words)
    #: It cannot be the cause if any of these cases passes.
    refuted_by: tuple[str, ...] = field(default="", converter=_words)

    @property
    def is_independent(self) -> bool:
        """Whether it is still reported beside a cause that explains *, or that spoils its case."""
        return self.quirk or self.certain or "*" in self.explains


@cache
def load(*, client: bool = False) -> Sequence[Cause]:
    return [
        Cause(id, **cause)
        for name in (["clients"] if client else _FILES)
        for id, cause in tomllib.loads((files(__package__) / f"{name}.toml").read_text()).items()
    ]
