"""What became of a submission, and the points that it earns."""

from attrs import define, field

from nimd.course.rubric import points
from nimd.course.rubric.points import Data
from nimd.course.rubric.rules import Rubric


@define
class Result:
    """What became of a submission."""

    built: bool = True
    #: Why it was not checked, and the last lines that it printed.
    error: str = ""
    output: list[str] = field(factory=list)
    #: What `nimd check --json` prints.
    document: Data = field(factory=lambda: {"cases": [], "tiers": {}, "causes": []})
    #: The text of its AUTHOR file, as it was handed in.
    author: str = ""
    #: Whether it holds only documents.
    is_note: bool = False
    #: Sentences for the teacher, on files that were passed over and might change the mark.
    unused: list[str] = field(factory=list)
    #: Sentences for the report: what was unpacked, discarded, built and run.
    choices: list[str] = field(factory=list)

    def scored(self, rubric: Rubric) -> Data:
        """The check's document under this rubric. One that was not checked has no causes."""
        if not self.error:
            return points.score(self.document, rubric)
        # A check that was cut short may be the machine's fault, so it is not a mark of 0.
        if self.document.get("complete") is False:
            return {"causes": [], "points": None, "tier": None}
        zeros = dict.fromkeys(["total", *rubric.tiers], 0.0)
        return {"causes": [], "points": zeros, "tier": "none"}


def cut_short() -> Data:
    """The document of a result that may be the machine's fault, and so has no points."""
    return Result().document | {"complete": False}
