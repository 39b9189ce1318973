"""From findings to causes and verdicts. There is no I/O here, and nothing depends on timing.

Each finding is matched to causes by its most specific signature. Findings that did not reproduce
are reclassified as intermittent or as wear. A cause that another one explains is folded into it.
Last, each cause is charged to the cases that show it: a quirk to one case only, and a failure that
belongs to no particular case to `whole-run`.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType
from typing import NamedTuple

from attrs import define, field

from nimd.compat import StrEnum
from nimd.course.check import causes
from nimd.course.check.cases import ALL_TIERS, CLIENT_TIERS, WHOLE_RUN, Case
from nimd.course.check.causes import Cause
from nimd.course.check.findings import Finding, Outcome, Play, Recurs, Source

#: A crash is flaky if it is intermittent in this many cases for each in which it reproduced.
FLAKY_CASES = 3
#: A retry waits longer after a disconnect. On these topics, passing the retry is a pass.
_RETRY_WAITS_LONGER = {"departed", "departed-by-reset", "departed-unread", "freed-waiting"}

#: The ids of the causes that one explains, each with those that it explains in turn.
Explained = Mapping[str, "Explained"]


class Status(StrEnum):
    """The result of a case."""

    PASSED = "passed"
    WARNING = "warning"
    FAILED = "failed"


class Charge(NamedTuple):
    """A finding, its cause, and the case in which it was seen."""

    cause: Cause
    finding: Finding
    seen_in: Case
    #: Other cases that must be run too, for a rerun to diagnose the same cause.
    related_cases: tuple[str, ...] = ()
    #: Whether the finding was first given to another cause, which this one explains.
    is_folded: bool = False
    #: Whether it counts as intermittent, even if it reproduced in its own case.
    is_flaky: bool = False

    @property
    def fact(self) -> str:
        with suppress(KeyError):  # A finding may lack the values that the fact quotes.
            return "" if self.is_folded else self.cause.fact.format_map(self.finding.values)
        return ""

    @property
    def key(self) -> tuple[str, str]:
        """Equal for two sightings of one fault."""
        return self.cause.id, self.fact

    @property
    def recurs(self) -> Recurs:
        return Recurs.SOMETIMES if self.is_flaky else self.finding.recurs

    @property
    def is_isolated(self) -> bool:
        """Whether its case alone triggers it, every time."""
        return self.recurs is Recurs.ALWAYS and self.finding.source is not Source.PROCESS

    def under(self, cause: Cause) -> "Charge":
        return self if cause is self.cause else self._replace(cause=cause, is_folded=True)


@define
class Verdict:
    """A case, and the findings that count against it."""

    case: Case
    strict: bool
    seconds: float
    charges: list[Charge] = field(factory=list)
    #: Findings seen in this case that count against another.
    charged_elsewhere: list[Charge] = field(factory=list)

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
    #: The best example comes first.
    charges: list[Charge]
    cases: list[Case]
    #: The causes that were found too, and folded into this one.
    explained: Explained = MappingProxyType({})

    @property
    def tier(self) -> str:
        """The lowest tier in which it fails a case."""
        return min((case.tier for case in self.cases), key=ALL_TIERS.index)


class Diagnosis(NamedTuple):
    """Every case's verdict, and the faults in the order in which to fix them."""

    verdicts: list[Verdict]
    faults: list[Fault]
    unchecked: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    #: Only a client has this.
    play: Play | None = None


def diagnose(outcomes: Sequence[Outcome], *, strict: bool = False) -> Diagnosis:
    client = any(one.case.tier in CLIENT_TIERS for one in outcomes)
    known = {cause.id: cause for cause in causes.load(client=client)}
    charges = _Matcher(known, outcomes).charges()
    charges = _fold_spoiled(list(_reclassify(charges, known)))
    present = [cause for cause in known.values() if any(c.cause is cause for c in charges)]
    charges = [charge.under(_root(charge.cause, present)) for charge in charges]
    verdicts = {one.case.id: Verdict(one.case, strict, one.seconds) for one in outcomes}
    _assign(charges, verdicts)
    faults = [fault for cause in present if (fault := _fault(cause, list(verdicts.values())))]
    faults = [fault._replace(explained=_explained(fault.cause, present)) for fault in faults]
    faults.sort(key=lambda fault: (not fault.is_failure, ALL_TIERS.index(fault.tier)))
    return Diagnosis(list(verdicts.values()), faults)


def _signatures(finding: Finding, topics: Sequence[str]) -> list[str]:
    """From the most exact to the least."""
    expected, symptom = finding.expected, finding.symptom
    return [
        *(f"{context}:{symptom}" for context in (*topics, "*")),
        *(f"{topic}:*" for topic in topics),
        *(f"{expected}:{symptom}", f"{expected}:*", "*:*"),
    ]


def _was_answered(outcome: Outcome) -> bool:
    """Whether every expected message arrived on some try, even if it was malformed."""
    lacking = ("silence", "closed", "refused", "flood", "no-connection", "out-of-time")
    unanswered = [
        seen
        for seen in outcome.findings
        if seen.symptom in lacking or ("what" in seen.values and seen.source is not Source.PROCESS)
    ]
    return len(unanswered) < 2 and not any(seen.is_reproducible for seen in unanswered)


def _failure_key(finding: Finding) -> tuple[str, ...]:
    return finding.expected, finding.symptom, finding.values.get("got", "")


class _Matcher:
    """Matches findings to causes, using the results of the other cases to rule causes out."""

    def __init__(self, known: dict[str, Cause], outcomes: Sequence[Outcome]) -> None:
        self._known = known
        self._seen = [(one.case, finding) for one in outcomes for finding in one.findings]
        self._answered = {one.case.id for one in outcomes if _was_answered(one)}

    def _simplest(self, case: Case, finding: Finding) -> tuple[Case, Finding]:
        """The same failure under the fewest topics. The other topics are not what caused it."""
        if finding.symptom == "accepted" and finding.expected in ("10", "FAIL"):
            return case, finding  # There are many ways for a frame to be invalid.
        alike = (
            (other_case, other)
            for other_case, other in self._seen
            if other.is_reproducible
            and not other_case.fresh  # It plays many games, so it is never the simpler one.
            and set(other.topics) < set(finding.topics)
            and _failure_key(other) == _failure_key(finding)
        )
        return min(alike, key=lambda pair: len(pair[1].topics), default=(case, finding))

    def charges(self) -> list[Charge]:
        return [charge for case, finding in self._seen for charge in self._name(case, finding)]

    def _name(self, case: Case, finding: Finding) -> list[Charge]:
        simplest_case, simplest = self._simplest(case, finding)
        related_cases = [simplest_case.id]
        for signature in _signatures(finding, simplest.topics):
            fitting = []
            for cause in (cause for cause in self._known.values() if signature in cause.signatures):
                refuting = [id for id in cause.refuted_by if id in self._answered]
                related_cases += refuting[:1]
                fitting += [] if refuting else [cause]
            if fitting:
                return [Charge(cause, finding, case, tuple(related_cases)) for cause in fitting]
        raise AssertionError("a cause must claim *:*")


def _reclassify(charges: list[Charge], known: dict[str, Cause]) -> Iterator[Charge]:
    """Reclassify unreproducible findings: all as intermittent or all as wear, by majority."""
    steady = {charge.cause.id for charge in charges if charge.finding.is_reproducible}
    unsure = []
    for charge in charges:
        if charge.cause.certain:
            yield charge._replace(is_flaky=_is_flaky([c for c in charges if c.key == charge.key]))
        elif charge.cause.id == "wears-out":
            unsure.append(charge)
        elif charge.finding.is_reproducible:
            yield charge
        elif charge.cause.id not in steady and not _is_ignorable(charge):
            unsure.append(charge)
    is_flaky = 2 * sum(charge.recurs is Recurs.SOMETIMES for charge in unsure) > len(unsure)
    id = "intermittent" if is_flaky else "wears-out"
    yield from (charge.under(known[id])._replace(is_flaky=is_flaky) for charge in unsure)


def _is_flaky(sightings: list[Charge]) -> bool:
    """Whether a crash is so often intermittent that reproducing it may have been luck."""
    at_random = {one.seen_in for one in sightings if one.recurs is Recurs.SOMETIMES}
    always = {one.seen_in for one in sightings if one.is_isolated}
    return len(at_random) >= FLAKY_CASES * max(len(always), 1)


def _is_ignorable(charge: Charge) -> bool:
    """Whether to drop the finding if it did not reproduce."""
    lenient = charge.cause.advice or charge.seen_in.recommended
    return lenient or not _RETRY_WAITS_LONGER.isdisjoint(charge.finding.topics)


def _fold_spoiled(charges: list[Charge]) -> list[Charge]:
    """Give a cause what was found in the cases that it spoils."""
    spoilers = {id: charge.cause for charge in charges for id in charge.cause.spoils}
    return [
        one if one.cause.is_independent else one.under(spoilers.get(one.seen_in.id, one.cause))
        for one in charges
    ]


def _root(cause: Cause, present: list[Cause]) -> Cause:
    """The cause itself, unless the server has another that accounts for it."""
    others = [other for other in present if other is not cause]
    # One that explains it directly is likelier than one that does so through another.
    for other in sorted(others, key=lambda other: cause.id not in other.explains):
        if _accounts_for(other, cause.id) or ("*" in other.explains and not cause.is_independent):
            return _root(other, others)
    return cause


def _accounts_for(cause: Cause, id: str) -> bool:
    """Through a cause that is absent too, or fixing that one would bring up another."""
    between = (one for one in causes.load() if one.id in cause.explains)
    return id in cause.explains or any(_accounts_for(one, id) for one in between)


def _explained(cause: Cause, present: list[Cause]) -> Explained:
    folded = [one for one in present if one is not cause and _root(one, present) is cause]
    return {one.id: _explained(one, folded) for one in folded if _root(one, folded) is one}


def _assign(charges: list[Charge], verdicts: dict[str, Verdict]) -> None:
    """Add each charge to the verdict that it counts against, without charging a fault twice."""
    owned = {one.key for one in charges if one.is_isolated and not one.seen_in.recommended}
    charged: set[tuple[str, str]] = set()
    # Prefer to charge a quirk to a scored case that shows it directly.
    for charge in sorted(charges, key=lambda one: (one.seen_in.recommended, one.is_folded)):
        cause, seen_in = charge.cause, verdicts[charge.seen_in.id]
        answering = cause.case or (charge.seen_in.id if charge.is_isolated else WHOLE_RUN)
        repeats_a_quirk = cause.quirk and charge.key in charged
        strays_from_its_case = charge.key in owned and not charge.is_isolated
        if not (repeats_a_quirk or strays_from_its_case):
            # What is folded into a cause has no fact of its own.
            charged |= {charge.key, (cause.id, "")}
            verdicts.get(answering, seen_in).charges.append(charge)
        if charge not in seen_in.charges:
            seen_in.charged_elsewhere.append(charge)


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
