"""A diagnosis as a JSON document, as Gradescope results, as JUnit XML, and as text for people."""

import json
import shlex
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from xml.etree import ElementTree

from nimd.core.names import printable
from nimd.course.check.cases import TIERS, Case
from nimd.course.check.diagnosis import Charge, Diagnosis, Fault, Status, Verdict
from nimd.course.check.findings import Recurs, Source
from nimd.runtime.plurals import plural

MAX_FACTS = 8
#: An example shows the end of its exchange.
EXAMPLE_LINES = 8
#: The --repeat that is suggested for reproducing an intermittent failure.
REPEAT = 30
WIDTH = 76
MAX_CASES_NAMED = 6

#: A line, and its style on a terminal.
Line = tuple[str, str]
Data = dict[str, Any]

_MARKS = {
    "passed": ("ok  ", ""),
    "warning": ("WARN", "bold yellow"),
    "failed": ("FAIL", "bold red"),
    "failure": ("FAIL", "bold red"),
}
_HAPPENS = {
    "after earlier games": "This needs earlier games: a fresh server does not do it.",
    "intermittently": "This is intermittent: it did not happen every time that it was tried.",
}


def describe(case: Case) -> Data:
    return {"id": case.id, "tier": case.tier, "rule": case.rule, "recommended": case.recommended}


def document(diagnosis: Diagnosis, arguments: Sequence[str]) -> Data:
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


def _case(verdict: Verdict) -> Data:
    return describe(verdict.case) | {
        "scored": verdict.scored,
        "status": verdict.status,
        "output": _case_output(verdict),
        "hint": " ".join(charge.cause.hint for charge in _distinct(verdict.charges)) or None,
        "causes": [charge.cause.id for charge in _distinct(verdict.charges)],
        "seconds": round(verdict.seconds, 3),
    }


def _distinct(charges: Iterable[Charge]) -> list[Charge]:
    first: dict[str, Charge] = {}
    for charge in charges:
        first.setdefault(charge.cause.id, charge)
    return list(first.values())


def _case_output(verdict: Verdict) -> str:
    """A case's output: its rule, and the exchange and hint for each cause."""
    lines = _wrap("Rule", verdict.case.rule) if verdict.charges else []
    for charge in _distinct(verdict.charges):
        lines += [f"In {charge.seen_in.id}:"] if charge.seen_in != verdict.case else []
        lines += ["The exchange so far, by client:"] if charge.finding.exchange else []
        lines += [*charge.finding.exchange, *charge.finding.details]
        lines += _wrap("Hint", charge.cause.hint)
    for charge in _distinct(verdict.charged_elsewhere):
        if charge.finding.source is not Source.PROOF and charge not in verdict.charges:
            lines += _wrap("Not counted against this case", _summary([charge]))
    return _safe(lines)


def _safe(lines: Iterable[str]) -> str:
    # XML cannot hold U+FFFE or U+FFFF.
    return "\n".join(map(printable, lines)).replace("\ufffe", "?").replace("\uffff", "?")


def _summary(charges: list[Charge]) -> str:
    facts = sorted({charge.fact for charge in charges} - {""})
    shown = "; ".join(facts[:MAX_FACTS]) + ("; and more" if facts[MAX_FACTS:] else "")
    return _safe([charges[0].cause.summary + (f": {shown}." if shown else ".")])


def _cause(fault: Fault, played: list[str], arguments: Sequence[str]) -> Data:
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
    ids = {*(finding.after or charge.related_cases), charge.seen_in.id}
    repeat = ["--repeat", str(REPEAT)] if charge.recurs is Recurs.SOMETIMES else []
    return ["--only", ",".join(id for id in played if id in ids), *repeat]


def as_gradescope(diagnosis: Diagnosis, arguments: Sequence[str]) -> str:
    tests = [
        {
            "name": f"{verdict.case.id}: {verdict.case.rule}",
            "number": f"{TIERS.index(verdict.case.tier) + 1}.{number}",
            "score": int(verdict.scored and verdict.has_passed),
            "max_score": int(verdict.scored),
            "status": "passed" if verdict.has_passed else "failed",
            "output": _case_output(verdict),
        }
        for number, verdict in enumerate(diagnosis.verdicts, 1)
    ]
    causes = "\n".join(line for line, _ in _cause_list(document(diagnosis, arguments)["causes"]))
    return json.dumps({"tests": tests, "output": causes if tests else ""}, indent=1)


def as_junit(diagnosis: Diagnosis) -> str:
    root = ElementTree.Element("testsuites", name="nimd check")
    for tier, count in _counts(diagnosis.verdicts).items():
        suite = ElementTree.SubElement(root, "testsuite", name=tier, tests=str(sum(count.values())))
        for verdict in (one for one in diagnosis.verdicts if one.case.tier == tier):
            case, output = verdict.case, _case_output(verdict)
            names = {"classname": tier, "name": case.id, "time": f"{verdict.seconds:.3f}"}
            test = ElementTree.SubElement(suite, "testcase", names)
            if verdict.status is Status.FAILED:
                ElementTree.SubElement(test, "failure", message=case.rule).text = output
            elif not verdict.played:
                ElementTree.SubElement(test, "skipped", message="Not run").text = output
            elif output:
                ElementTree.SubElement(test, "system-out").text = output
        skipped = len(suite.findall("*/skipped"))
        suite.attrib.update(failures=str(count["failed"]), errors="0", skipped=str(skipped))
    ElementTree.indent(root)
    xml: bytes = ElementTree.tostring(root, "us-ascii", xml_declaration=True)
    return xml.decode()


def _wrap(label: str, words: str) -> list[str]:
    return textwrap.wrap(f"{label}: {words}", WIDTH, break_on_hyphens=False)


def as_text(document: Data, *, verbose: bool = False) -> Iterator[Line]:
    if verbose:
        yield from _case_list(document["cases"])
        yield "", ""
    for tier, count in document["tiers"].items():
        passed = f"{tier:<11}{count['passed']:>3} passed"
        yield f"{passed}, {count['failed']:>2} failed, {count['warning']} with a warning", ""
    yield "", ""
    yield from _cause_list(document["causes"])


def _case_list(cases: Sequence[Data]) -> Iterator[Line]:
    for number, case in enumerate(cases, 1):
        mark, style = _MARKS[case["status"]]
        yield f"{mark} {number:>3}/{len(cases)}  {case['tier']:<11}{case['id']}", style
        if case["output"]:
            yield from _indented([*case["output"].split("\n"), ""])


def _cause_list(found: Sequence[Data]) -> Iterator[Line]:
    failures = sum(cause["severity"] == "failure" for cause in found)
    warnings = plural(len(found) - failures, "warning")
    if failures:
        rest = f", and {warnings}" if found[failures:] else ""
        yield f"{plural(failures, 'thing')} to fix{rest}. First things first:", "bold"
    else:
        yield (f"No failures, and {warnings}:" if found else "No failures."), "bold"
    for number, cause in enumerate(found, 1):
        mark, style = _MARKS[cause["severity"]]
        yield "", ""
        heading = f"{mark} {number}. {cause['summary']} [{cause['id']}, {cause['tier']} tier]"
        for line in textwrap.wrap(
            heading, WIDTH, subsequent_indent=" " * 5, break_on_hyphens=False
        ):
            yield line, style
        yield from _indented(_cause_details(cause))


def _cause_details(cause: Data) -> list[str]:
    ids = cause["cases"]
    more = f" and {len(ids) - MAX_CASES_NAMED} more" if ids[MAX_CASES_NAMED:] else ""
    section = f" (Section {cause['section']} of the definition.)" if cause["section"] else ""
    lines = cause["example"].split("\n")
    lines += [_HAPPENS[cause["happens"]]] if cause["happens"] in _HAPPENS else []
    lines += _wrap("Hint", cause["hint"] + section)
    lines += _wrap("Cases", ", ".join(ids[:MAX_CASES_NAMED]) + more)
    again = [f"To see it again: {cause['reproduce']}"] if cause["reproduce"] else []
    return [*lines, *again]


def _indented(lines: list[str]) -> Iterator[Line]:
    return ((f"     {line}".rstrip(), "") for line in lines)
