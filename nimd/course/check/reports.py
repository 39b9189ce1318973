"""A diagnosis as data, for programs, CI and Gradescope. `text` writes the same data for people."""

import json
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any
from xml.etree import ElementTree

from nimd.core.names import printable
from nimd.course.check import text
from nimd.course.check.cases import TIERS, Case
from nimd.course.check.diagnosis import Charge, Diagnosis, Fault, Status, Verdict
from nimd.course.check.findings import Recurs, Source

MAX_FACTS = 8
#: An example shows the end of its exchange.
EXAMPLE_LINES = 8
#: How often a case that fails at random is played to see it do so.
REPEAT = 30


def describe(case: Case) -> dict[str, Any]:
    return {"id": case.id, "tier": case.tier, "rule": case.rule, "recommended": case.recommended}


def document(diagnosis: Diagnosis, arguments: Sequence[str]) -> dict[str, Any]:
    """What --json prints. `arguments` say how to check the same server again."""
    played = [verdict.case.id for verdict in diagnosis.verdicts]
    return {
        "cases": [_case(verdict) for verdict in diagnosis.verdicts],
        "tiers": _counts(diagnosis.verdicts),
        "causes": [_cause(fault, played, arguments) for fault in diagnosis.faults],
    }


def _counts(verdicts: list[Verdict]) -> dict[str, dict[str, int]]:
    """For each tier that was tried, how many cases have each status."""
    found = Counter((verdict.case.tier, verdict.status) for verdict in verdicts)
    return {
        tier: {status: found[tier, status] for status in Status}
        for tier in TIERS
        if any(found[tier, status] for status in Status)
    }


def _case(verdict: Verdict) -> dict[str, Any]:
    return describe(verdict.case) | {
        "scored": verdict.scored,
        "status": verdict.status,
        "output": _story(verdict),
        "hint": " ".join(charge.cause.hint for charge in _distinct(verdict.charges)) or None,
        "causes": [charge.cause.id for charge in _distinct(verdict.charges)],
        "seconds": round(verdict.seconds, 3),
    }


def _distinct(charges: Iterable[Charge]) -> list[Charge]:
    first: dict[str, Charge] = {}
    for charge in charges:
        first.setdefault(charge.cause.id, charge)
    return list(first.values())


def _story(verdict: Verdict) -> str:
    """What there is to say of a case."""
    lines = text.wrap("Rule", verdict.case.rule) if verdict.charges else []
    for charge in _distinct(verdict.charges):
        lines += [f"In {charge.seen_in.id}:"] if charge.seen_in != verdict.case else []
        lines += ["The exchange so far, by client:"] if charge.finding.exchange else []
        lines += [*charge.finding.exchange, *charge.finding.details]
        lines += text.wrap("Hint", charge.cause.hint)
    for charge in _distinct(verdict.excused):
        if charge.finding.source is not Source.PROOF and charge not in verdict.charges:
            lines += text.wrap("Not counted against this case", _summary([charge]))
    return _safe(lines)


def _safe(lines: Iterable[str]) -> str:
    # The last two characters cannot stand in XML.
    return "\n".join(map(printable, lines)).replace("\ufffe", "?").replace("\uffff", "?")


def _summary(charges: list[Charge]) -> str:
    facts = sorted({charge.fact for charge in charges} - {""})
    shown = "; ".join(facts[:MAX_FACTS]) + ("; and more" if facts[MAX_FACTS:] else "")
    return _safe([charges[0].cause.summary + (f": {shown}." if shown else ".")])


def _cause(fault: Fault, played: list[str], arguments: Sequence[str]) -> dict[str, Any]:
    best = fault.charges[0]
    exchange = best.finding.exchange
    earlier = ["  ..."] if len(exchange) > EXAMPLE_LINES else []
    worn = "games" in best.finding.values and best.recurs is Recurs.ALWAYS
    options = _reproduction(best, played)
    return {
        "id": fault.cause.id,
        "severity": "failure" if fault.is_failure else "warning",
        "summary": _summary(fault.charges),
        "hint": fault.cause.hint,
        "cases": [case.id for case in fault.cases],
        "tier": fault.tier,
        "section": fault.cause.section or None,
        "example": _safe([*earlier, *exchange[-EXAMPLE_LINES:], *best.finding.details]),
        "happens": (Recurs.AFTER_OTHERS if worn else best.recurs).value,
        "reproduce": shlex.join(["nimd", "check", *options, *arguments]) if options else None,
    }


def _reproduction(charge: Charge, played: list[str]) -> list[str]:
    """The options with which a check finds this again."""
    finding = charge.finding
    if finding.symptom == "out-of-time":
        return []
    ids = {*(finding.after or charge.witnesses), charge.seen_in.id}
    repeat = ["--repeat", str(REPEAT)] if charge.recurs is Recurs.SOMETIMES else []
    return ["--only", ",".join(id for id in played if id in ids), *repeat]


def _earned(verdict: Verdict) -> bool:
    return verdict.played and verdict.status is not Status.FAILED


def as_gradescope(diagnosis: Diagnosis, arguments: Sequence[str]) -> str:
    tests = [
        {
            "name": f"{verdict.case.id}: {verdict.case.rule}",
            "number": f"{TIERS.index(verdict.case.tier) + 1}.{number}",
            "score": int(verdict.scored and _earned(verdict)),
            "max_score": int(verdict.scored),
            "status": "passed" if _earned(verdict) else "failed",
            "output": _story(verdict),
        }
        for number, verdict in enumerate(diagnosis.verdicts, 1)
    ]
    causes = "\n".join(line for line, _ in text.causes(document(diagnosis, arguments)["causes"]))
    return json.dumps({"tests": tests, "output": causes if tests else ""}, indent=1)


def _is_skipped(verdict: Verdict) -> bool:
    return not verdict.played and verdict.status is not Status.FAILED


def as_junit(diagnosis: Diagnosis) -> str:
    skipped = Counter(verdict.case.tier for verdict in filter(_is_skipped, diagnosis.verdicts))
    root = ElementTree.Element("testsuites", name="nimd check")
    suites = {
        tier: ElementTree.SubElement(
            root,
            "testsuite",
            name=tier,
            tests=str(sum(count.values())),
            failures=str(count["failed"]),
            errors="0",
            skipped=str(skipped[tier]),
        )
        for tier, count in _counts(diagnosis.verdicts).items()
    }
    for verdict in diagnosis.verdicts:
        case = verdict.case
        names = {"classname": case.tier, "name": case.id, "time": f"{verdict.seconds:.3f}"}
        test = ElementTree.SubElement(suites[case.tier], "testcase", names)
        if verdict.status is Status.FAILED:
            ElementTree.SubElement(test, "failure", message=case.rule).text = _story(verdict)
        elif _is_skipped(verdict):
            ElementTree.SubElement(test, "skipped", message="Not run").text = _story(verdict)
        elif story := _story(verdict):
            ElementTree.SubElement(test, "system-out").text = story
    ElementTree.indent(root)
    xml: bytes = ElementTree.tostring(root, "us-ascii", xml_declaration=True)
    return xml.decode()
