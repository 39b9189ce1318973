"""From findings to causes and verdicts. No I/O, and nothing here depends on timing.

Each finding is given a cause by its sign. A cause is then charged to cases: a habit to the first
that shows it, anything that comes and goes to `whole-run`, and the rest to all that show it.
"""

from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

from attrs import define, field

from nimd.check import causes
from nimd.check.cases import WHOLE_RUN, Case
from nimd.check.causes import Cause
from nimd.check.findings import Finding, Outcome, Recurs, Source

#: These say as much about a step's topic as about the server, so a topic is never dropped for them.
_OF_THE_TOPIC = ("accepted", "wrong-code")
#: These are what they are, however seldom they are seen.
_OF_A_PROCESS = ("sanitizer", "crash", "sigpipe", "memory-leak")
#: After a departure, a server that needed longer to notice it has done nothing wrong.
_GIVEN_LONGER = ("departed", "departed-unread", "freed-waiting")


class Status(StrEnum):
    """What a case comes to."""

    PASSED = "passed"
    WARNING = "warning"
    FAILED = "failed"


class Charge(NamedTuple):
    """A finding, its cause, and the case in which it was seen."""

    cause: Cause
    finding: Finding
    seen_in: Case
    #: Whether it makes a failure, in a case that is scored.
    grave: bool
    #: The other cases without which the finding would be given a different cause.
    witnesses: tuple[str, ...]

    @property
    def fact(self) -> str:
        try:
            return self.cause.fact.format_map(self.finding.values)
        except KeyError:  # The finding was another cause's, which this one explains.
            return ""


@define
class Verdict:
    """A case, and what it answers for."""

    case: Case
    #: Whether it counts; a recommendation does only if the check is strict.
    scored: bool
    seconds: float
    charges: list[Charge] = field(factory=list)
    #: What it showed that another case answers for.
    excused: list[Charge] = field(factory=list)

    @property
    def status(self) -> Status:
        if self.scored and any(charge.grave for charge in self.charges):
            return Status.FAILED
        return Status.WARNING if self.charges else Status.PASSED

    @property
    def earned(self) -> bool:
        """Whether it was played, and did not fail."""
        late = any(charge.finding.symptom == "out-of-time" for charge in self.charges)
        return self.status is not Status.FAILED and not late


class Fault(NamedTuple):
    """A cause that this server has."""

    cause: Cause
    is_failure: bool
    #: The one that shows it best comes first.
    charges: list[Charge]
    cases: list[Case]


class Diagnosis(NamedTuple):
    """Every case's verdict, and the faults in the order in which to mend them."""

    verdicts: list[Verdict]
    faults: list[Fault]


def diagnose(outcomes: Sequence[Outcome], *, strict: bool = False) -> Diagnosis:
    known = causes.load()
    verdicts = {
        one.case.id: Verdict(one.case, strict or not one.case.recommended, one.seconds)
        for one in outcomes
    }
    charges = _Evidence(known, outcomes, strict).charges()
    habits: set[tuple[str, str]] = set()
    # A habit is charged to a case that counts, if one shows it.
    for charge in sorted(charges, key=lambda charge: not verdicts[charge.seen_in.id].scored):
        verdict = verdicts[charge.seen_in.id]
        if _belongs_to_no_case(charge) and WHOLE_RUN in verdicts:
            verdicts[WHOLE_RUN].charges.append(charge)
            verdict.excused.append(charge)
        elif _is_habit(charge) and (charge.cause.id, charge.fact) in habits:
            verdict.excused.append(charge)
        else:
            habits.add((charge.cause.id, charge.fact))
            verdict.charges.append(charge)
    faults = [fault for cause in known if (fault := _fault(cause, list(verdicts.values())))]
    return Diagnosis(list(verdicts.values()), sorted(faults, key=lambda one: not one.is_failure))


def _is_habit(charge: Charge) -> bool:
    return charge.cause.habit and charge.finding.symptom != "still-stuck"


def _is_steady(finding: Finding) -> bool:
    return finding.recurs is Recurs.ALWAYS


def _belongs_to_no_case(charge: Charge) -> bool:
    return charge.finding.source is Source.PROCESS or not _is_steady(charge.finding)


def _fault(cause: Cause, verdicts: list[Verdict]) -> Fault | None:
    own = [(one, charge) for one in verdicts for charge in one.charges if charge.cause is cause]
    if not own:
        return None
    # The best example is one that is sure to come again, quickly, and was not another cause's.
    charges = sorted(
        (charge for _, charge in own),
        key=lambda charge: (
            charge.finding.recurs.value,
            not _claims(cause, charge.finding),
            charge.seen_in.recommended,
        ),
    )
    is_failure = any(verdict.scored and charge.grave for verdict, charge in own)
    return Fault(cause, is_failure, charges, list(dict.fromkeys(one.case for one, _ in own)))


def _signs(topic: str, finding: Finding) -> list[str]:
    """From the most exact to the least."""
    due, symptom = finding.due, finding.symptom
    by_topic = [f"{topic}:{symptom}", f"*:{symptom}", f"{topic}:*"]
    return [*by_topic, f"{due}:{symptom}", f"{due}:*", "*:*"]


def _claims(cause: Cause, finding: Finding) -> bool:
    return any(sign in cause.signs for sign in _signs(finding.topic, finding)[:-1])


class _Evidence:
    """All of a check's findings, each weighed in the light of the others."""

    def __init__(self, known: list[Cause], outcomes: Sequence[Outcome], strict: bool) -> None:
        self._known = {cause.id: cause for cause in known}
        self._strict = strict
        self._seen = [(one.case, finding) for one in outcomes for finding in one.findings]
        #: The cases in which everything that was due came, however it was written.
        self._answered = {
            one.case.id for one in outcomes if not any(map(self._tells_against, one.findings))
        }
        #: What goes wrong even in the plainest steps is no sign of what other steps are about.
        self._plain = {
            (finding.due, finding.symptom): case.id
            for case, finding in reversed(self._seen)
            if not finding.topic and _is_steady(finding) and finding.symptom not in _OF_THE_TOPIC
        }

    @staticmethod
    def _tells_against(finding: Finding) -> bool:
        stops = ("silence", "closed", "refused", "flood", "no-connection", "out-of-time")
        return finding.symptom in stops and _is_steady(finding)

    def charges(self) -> list[Charge]:
        named = [(case, finding, self._cause(finding)) for case, finding in self._seen]
        steady = {cause.id for _, finding, cause in named if _is_steady(finding)}
        weighed = list(self._weigh(named, steady))
        present = {cause.id for _, _, cause in weighed}
        return [
            self._charge(case, seen, self._explained(by, present)) for case, seen, by in weighed
        ]

    def _charge(self, case: Case, finding: Finding, cause: Cause) -> Charge:
        stall = finding.source is Source.TIMING and finding.recurs is Recurs.SOMETIMES
        grave = not stall and (self._strict or not cause.advice)
        return Charge(cause, finding, case, grave, tuple(self._witnesses(finding, cause)))

    def _candidates(self, topic: str, finding: Finding) -> Iterator[Cause]:
        for sign in _signs(topic, finding):
            yield from (cause for cause in self._known.values() if sign in cause.signs)

    def _cause(self, finding: Finding) -> Cause:
        topic = "" if (finding.due, finding.symptom) in self._plain else finding.topic
        candidates = self._candidates(topic, finding)
        return next(cause for cause in candidates if self._answered.isdisjoint(cause.refuted_by))

    def _witnesses(self, finding: Finding, cause: Cause) -> Iterator[str]:
        if finding.topic and (plain := self._plain.get((finding.due, finding.symptom))):
            yield plain
        for other in self._candidates(finding.topic, finding):
            if other is cause:
                return
            yield from [id for id in other.refuted_by if id in self._answered][:1]

    def _weigh(
        self, named: list[tuple[Case, Finding, Cause]], steady: set[str]
    ) -> Iterator[tuple[Case, Finding, Cause]]:
        """What does not come every time is not trusted to be what it looks like."""
        for case, finding, cause in named:
            if _is_steady(finding) or cause.id in _OF_A_PROCESS:
                yield case, finding, cause
            elif cause.id in steady or cause.advice or case.recommended:
                continue
            elif finding.recurs is Recurs.AFTER_OTHERS:
                yield case, finding, self._known["wears-out"]
            elif finding.topic not in _GIVEN_LONGER and "wears-out" not in steady:
                yield case, finding, self._known["intermittent"]

    def _explained(self, cause: Cause, present: set[str]) -> Cause:
        """The cause itself, unless the server has another that accounts for it."""
        for other in self._known.values():
            if other.id in present and other is not cause:
                if cause.id in other.explains:
                    return self._explained(other, present - {cause.id})
                if "*" in other.explains and not self._stands_alone(cause):
                    return other
        return cause

    @staticmethod
    def _stands_alone(cause: Cause) -> bool:
        written = cause.habit and cause.id != "stops-serving"
        return cause.id in _OF_A_PROCESS or "*" in cause.explains or written
