"""Verdicts for people, for programs, for CI and for Gradescope."""

import json
import textwrap
from collections import Counter
from typing import Any
from xml.etree import ElementTree

from nimd.check.cases import TIERS, Case
from nimd.check.runner import Status, Verdict
from nimd.core.names import printable

WIDTH = 74


def story(verdict: Verdict) -> list[str]:
    """What there is to say of a case, as lines that are safe to print."""
    if not verdict.details:
        return []
    rule = textwrap.wrap(f"Rule: {verdict.case.rule}", WIDTH)
    hint = textwrap.wrap(f"Hint: {verdict.hint}", WIDTH) if verdict.hint else []
    # The last two characters cannot stand in XML.
    lines = (printable(line) for line in (*rule, *verdict.details, *hint))
    return [line.replace("\ufffe", "?").replace("\uffff", "?") for line in lines]


def counts(verdicts: list[Verdict]) -> dict[str, dict[str, int]]:
    """For each tier that was tried, how many cases have each status."""
    found = Counter((verdict.case.tier, verdict.status) for verdict in verdicts)
    return {
        tier: {status: found[tier, status] for status in Status}
        for tier in TIERS
        if any(found[tier, status] for status in Status)
    }


def summary(verdicts: list[Verdict]) -> list[str]:
    return [
        f"{tier:<11}{count['passed']:>3} passed, {count['failed']:>2} failed,"
        f" {count['warning']} with a warning"
        for tier, count in counts(verdicts).items()
    ]


def describe(case: Case) -> dict[str, Any]:
    return {"id": case.id, "tier": case.tier, "rule": case.rule, "recommended": case.recommended}


def as_json(verdicts: list[Verdict]) -> str:
    cases = [
        describe(verdict.case)
        | {
            "status": verdict.status,
            "output": "\n".join(story(verdict)),
            "hint": verdict.hint or None,
            "seconds": round(verdict.seconds, 3),
        }
        for verdict in verdicts
    ]
    return json.dumps({"cases": cases, "tiers": counts(verdicts)}, indent=1)


def as_gradescope(verdicts: list[Verdict]) -> str:
    tests = [
        {
            "name": f"{verdict.case.id}: {verdict.case.rule}",
            "number": f"{TIERS.index(verdict.case.tier) + 1}.{number}",
            "score": int(verdict.scored and verdict.held),
            "max_score": int(verdict.scored),
            "status": "failed" if verdict.status is Status.FAILED else "passed",
            "output": "\n".join(story(verdict)),
        }
        for number, verdict in enumerate(verdicts, 1)
    ]
    return json.dumps({"tests": tests}, indent=1)


def as_junit(verdicts: list[Verdict]) -> str:
    root = ElementTree.Element("testsuites", name="nimd check")
    suites = {
        tier: ElementTree.SubElement(
            root,
            "testsuite",
            name=tier,
            tests=str(sum(count.values())),
            failures=str(count["failed"]),
            errors="0",
        )
        for tier, count in counts(verdicts).items()
    }
    for verdict in verdicts:
        case = verdict.case
        names = {"classname": case.tier, "name": case.id, "time": f"{verdict.seconds:.3f}"}
        test = ElementTree.SubElement(suites[case.tier], "testcase", names)
        text = "\n".join(story(verdict))
        if verdict.status is Status.FAILED:
            ElementTree.SubElement(test, "failure", message=case.rule).text = text
        elif text:
            ElementTree.SubElement(test, "system-out").text = text
    ElementTree.indent(root)
    xml: bytes = ElementTree.tostring(root, "us-ascii", xml_declaration=True)
    return xml.decode()
