"""From findings to causes and verdicts. No I/O, and nothing here depends on timing.

1. Each finding is given the causes that claim its most exact sign.
2. A finding that did not come every time is not trusted to be what it looks like.
3. A cause that another of this server's causes explains is folded into that one.
4. Each cause is charged to the cases that show it; but a habit only to one, and whatever belongs
   to no case to `whole-run`.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import StrEnum
from typing import NamedTuple

from attrs import define, field

from nimd.course.check import causes
from nimd.course.check.cases import TIERS, WHOLE_RUN, Case
from nimd.course.check.causes import Cause
from nimd.course.check.findings import Finding, Outcome, Recurs, Source

#: A crash that comes at random in so many cases for each that always has it is laid to none.
WANDERING_CASES = 3
#: After a departure, a server that needed the second try's longer pause has done nothing wrong.
_GIVEN_LONGER = {"departed", "departed-unread", "freed-waiting"}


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
    #: The other cases without which the finding would be given a different cause.
    witnesses: tuple[str, ...] = ()
    #: Whether the finding was first given to another cause, which this one explains.
    is_folded: bool = False
    #: Whether it is put down to chance, whatever its own second try showed.
    wanders: bool = False

    @property
    def fact(self) -> str:
        with suppress(KeyError):  # Not every finding of a cause has its words.
            return "" if self.is_folded else self.cause.fact.format_map(self.finding.values)
        return ""

    @property
    def key(self) -> tuple[str, str]:
        """Equal for two sightings of one fault."""
        return self.cause.id, self.fact

    @property
    def recurs(self) -> Recurs:
        return Recurs.SOMETIMES if self.wanders else self.finding.recurs

    @property
    def stands_alone(self) -> bool:
        """Whether its own case is to blame, and no chance or history."""
        return self.recurs is Recurs.ALWAYS and self.finding.source is not Source.PROCESS

    def under(self, cause: Cause) -> "Charge":
        return self if cause is self.cause else self._replace(cause=cause, is_folded=True)


@define
class Verdict:
    """A case, and what it answers for."""

    case: Case
    strict: bool
    seconds: float
    charges: list[Charge] = field(factory=list)
    #: What it showed that another case answers for.
    excused: list[Charge] = field(factory=list)

    @property
    def scored(self) -> bool:
        """Whether it counts; a recommendation does only if the check is strict."""
        return self.strict or not self.case.recommended

    def fails_for(self, charge: Charge) -> bool:
        # An answer that was late once may be the machine's fault.
        late_once = charge.finding.source is Source.TIMING and charge.cause.id == "intermittent"
        return self.scored and not late_once and (self.strict or not charge.cause.advice)

    @property
    def status(self) -> Status:
        if any(map(self.fails_for, self.charges)):
            return Status.FAILED
        return Status.WARNING if self.charges else Status.PASSED

    @property
    def played(self) -> bool:
        return not {"out-of-time", "no-server"} & {each.finding.symptom for each in self.charges}


class Fault(NamedTuple):
    """A cause that this server has."""

    cause: Cause
    is_failure: bool
    #: The one that shows it best comes first.
    charges: list[Charge]
    cases: list[Case]

    @property
    def tier(self) -> str:
        """The first that it stands in the way of."""
        return min((case.tier for case in self.cases), key=TIERS.index)


class Diagnosis(NamedTuple):
    """Every case's verdict, and the faults in the order in which to mend them."""

    verdicts: list[Verdict]
    faults: list[Fault]


def diagnose(outcomes: Sequence[Outcome], *, strict: bool = False) -> Diagnosis:
    known = {cause.id: cause for cause in causes.load()}
    charges = _Evidence(known, outcomes).charges()
    charges = list(_discount(charges, known))
    present = [cause for cause in known.values() if any(c.cause is cause for c in charges)]
    charges = [charge.under(_root(charge.cause, present)) for charge in charges]
    verdicts = {one.case.id: Verdict(one.case, strict, one.seconds) for one in outcomes}
    _apportion(charges, verdicts)
    faults = [fault for cause in present if (fault := _fault(cause, list(verdicts.values())))]
    faults.sort(key=lambda fault: (not fault.is_failure, TIERS.index(fault.tier)))
    return Diagnosis(list(verdicts.values()), faults)


def _signs(finding: Finding, topics: Sequence[str]) -> list[str]:
    """From the most exact to the least."""
    due, symptom = finding.due, finding.symptom
    return [
        *(f"{context}:{symptom}" for context in (*topics, "*")),
        *(f"{topic}:*" for topic in topics),
        *(f"{due}:{symptom}", f"{due}:*", "*:*"),
    ]


def _was_answered(outcome: Outcome) -> bool:
    """Whether all that was due came on some try, however it was written."""
    lacking = ("silence", "closed", "refused", "flood", "no-connection", "out-of-time")
    unanswered = [
        seen
        for seen in outcome.findings
        if seen.symptom in lacking or ("what" in seen.values and seen.source is not Source.PROCESS)
    ]
    return len(unanswered) < 2 and not any(seen.is_steady for seen in unanswered)


def _likeness(finding: Finding) -> tuple[str, ...]:
    return finding.due, finding.symptom, finding.values.get("got", "")


class _Evidence:
    """All of a check's findings, each read in the light of the others."""

    def __init__(self, known: dict[str, Cause], outcomes: Sequence[Outcome]) -> None:
        self._known = known
        self._seen = [(one.case, finding) for one in outcomes for finding in one.findings]
        self._answered = {one.case.id for one in outcomes if _was_answered(one)}

    def _simplest(self, case: Case, finding: Finding) -> tuple[Case, Finding]:
        """What goes wrong in the same way without some topic is no sign of that topic."""
        if finding.symptom == "accepted" and finding.due in ("10", "FAIL"):
            return case, finding  # There are many ways for a frame to be invalid.
        alike = (
            (other_case, other)
            for other_case, other in self._seen
            if other.is_steady
            and set(other.topics) < set(finding.topics)
            and _likeness(other) == _likeness(finding)
        )
        return min(alike, key=lambda pair: len(pair[1].topics), default=(case, finding))

    def charges(self) -> list[Charge]:
        return [charge for case, finding in self._seen for charge in self._name(case, finding)]

    def _name(self, case: Case, finding: Finding) -> list[Charge]:
        simplest_case, simplest = self._simplest(case, finding)
        witnesses = [simplest_case.id]
        for sign in _signs(finding, simplest.topics):
            fitting = []
            for cause in (cause for cause in self._known.values() if sign in cause.signs):
                refuting = [id for id in cause.refuted_by if id in self._answered]
                witnesses += refuting[:1]
                fitting += [] if refuting else [cause]
            if fitting:
                return [Charge(cause, finding, case, tuple(witnesses)) for cause in fitting]
        raise AssertionError("a cause must claim *:*")


def _discount(charges: list[Charge], known: dict[str, Cause]) -> Iterator[Charge]:
    """What does not come every time is put down to wear or to chance, by a majority."""
    steady = {charge.cause.id for charge in charges if charge.finding.is_steady}
    unsure = []
    for charge in charges:
        if charge.cause.certain:
            yield charge._replace(wanders=_wanders([c for c in charges if c.key == charge.key]))
        elif charge.cause.id == "wears-out":
            unsure.append(charge)
        elif charge.finding.is_steady:
            yield charge
        elif charge.cause.id not in steady and not _is_trifling(charge):
            unsure.append(charge)
    wanders = 2 * sum(charge.recurs is Recurs.SOMETIMES for charge in unsure) > len(unsure)
    cause = known["intermittent" if wanders else "wears-out"]
    yield from (charge.under(cause)._replace(wanders=wanders) for charge in unsure)


def _wanders(sightings: list[Charge]) -> bool:
    """Whether a crash comes at random so often that it may have come every time by chance."""
    at_random = {one.seen_in for one in sightings if one.recurs is Recurs.SOMETIMES}
    always = {one.seen_in for one in sightings if one.stands_alone}
    return len(at_random) >= WANDERING_CASES * max(len(always), 1)


def _is_trifling(charge: Charge) -> bool:
    """Whether it is no fault at all unless it comes every time."""
    lenient = charge.cause.advice or charge.seen_in.recommended
    return lenient or not _GIVEN_LONGER.isdisjoint(charge.finding.topics)


def _root(cause: Cause, present: list[Cause]) -> Cause:
    """The cause itself, unless the server has another that accounts for it."""
    others = [other for other in present if other is not cause]
    for other in others:
        if cause.id in other.explains or ("*" in other.explains and not cause.is_apart):
            return _root(other, others)
    return cause


def _apportion(charges: list[Charge], verdicts: dict[str, Verdict]) -> None:
    """Give each charge to the case that answers for it, unless one already does."""
    owned = {one.key for one in charges if one.stands_alone and not one.seen_in.recommended}
    charged: set[tuple[str, str]] = set()
    # A habit goes to a case that counts and shows the habit itself, if there is one.
    for charge in sorted(charges, key=lambda one: (one.seen_in.recommended, one.is_folded)):
        cause, seen_in = charge.cause, verdicts[charge.seen_in.id]
        answering = cause.case or (charge.seen_in.id if charge.stands_alone else WHOLE_RUN)
        repeats_a_habit = cause.habit and charge.key in charged
        strays_from_its_case = charge.key in owned and not charge.stands_alone
        if not (repeats_a_habit or strays_from_its_case):
            # What is folded into a cause has no fact of its own.
            charged |= {charge.key, (cause.id, "")}
            verdicts.get(answering, seen_in).charges.append(charge)
        if charge not in seen_in.charges:
            seen_in.excused.append(charge)


def _fault(cause: Cause, verdicts: list[Verdict]) -> Fault | None:
    own = [(one, charge) for one in verdicts for charge in one.charges if charge.cause is cause]
    if not own:
        return None
    # The best example is one that is sure to come again, and was not another cause's.
    charges = sorted(
        (charge for _, charge in own),
        key=lambda charge: (
            [*Recurs].index(charge.finding.recurs),
            charge.is_folded,
            charge.seen_in.recommended,
        ),
    )
    is_failure = any(verdict.fails_for(charge) for verdict, charge in own)
    return Fault(cause, is_failure, charges, list(dict.fromkeys(one.case for one, _ in own)))
