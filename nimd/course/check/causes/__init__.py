"""The causes: a table for each, in the order in which to mend them. Their ids stay too.

A cause claims findings by its `signs`. The first of these forms that any cause has wins, and every
cause with that sign is named:

    TOPIC:SYMPTOM   *:SYMPTOM   TOPIC:*   DUE:SYMPTOM   DUE:*   *:*

TOPIC is what the failing step is `about`. DUE is what should have come: a type, a FAIL's code, FAIL
for any, forfeit, close or nothing. SYMPTOM is what came in its place:

    accepted, refused               something else where a FAIL was due, or the reverse
    silence, closed, no-connection  nothing
    garbage, flood                  no frame, or no end of them
    unexpected-TYPE                 a frame of another type
    wrong-code, wrong-board, ...    a wrong field, as `play.symptoms` names them

The rest are named where they are seen: slips in `play.frames`, habits in `play.habits`, leaks in
`play.endurance` and deaths in `watch.servers`.
"""

import tomllib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

from attrs import field, frozen

_FILES = ("alive", "writing", "games", "reading", "errors", "names", "at-once", "advice")


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


@frozen
class Cause:
    """One fault that a server can have, however many cases it fails."""

    id: str
    summary: str
    hint: str = field(converter=_one_line)
    #: Of the protocol's definition; none if it goes without saying.
    section: str = ""
    signs: tuple[str, ...] = field(default="", converter=_words)
    #: Filled in from each finding's values, and added to the summary.
    fact: str = ""
    #: The checker sees past it, so it fails only the first case that shows each of its facts.
    habit: bool = False
    #: The case that answers for it, if which case shows it first is a matter of chance.
    case: str = ""
    #: One sighting proves it, even if it does not come again.
    certain: bool = False
    #: It breaks no rule, and is only a warning.
    advice: bool = False
    #: Causes that would seem to be there whenever this one is; or *.
    explains: tuple[str, ...] = field(default="", converter=_words)
    #: It cannot be the cause if any of these cases passes.
    refuted_by: tuple[str, ...] = field(default="", converter=_words)

    @property
    def is_apart(self) -> bool:
        """Whether it is a fault of its own even in a server that does nothing right."""
        return self.habit or self.certain or "*" in self.explains


@cache
def load() -> Sequence[Cause]:
    return [
        Cause(id, **cause)
        for name in _FILES
        for id, cause in tomllib.loads((files(__package__) / f"{name}.toml").read_text()).items()
    ]
