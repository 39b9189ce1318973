"""The files for CI and Gradescope."""

import json
from xml.etree import ElementTree

import pytest

from nimd.course.check import cases, reports
from nimd.course.check.diagnosis import diagnose
from nimd.course.check.findings import Finding, Outcome, Source


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("symptom", ["out-of-time", "no-server"])
def test_a_case_that_was_not_played_has_not_passed(symptom, strict):
    first, *rest = cases.load()
    unplayed = [Outcome(case, [Finding(symptom, Source.PROOF)]) for case in rest]
    diagnosis = diagnose([Outcome(first), *unplayed], strict=strict)
    suites = ElementTree.fromstring(reports.as_junit(diagnosis))
    marked = [[each.tag for each in test] for test in suites.iter("testcase")]
    assert marked.count(["skipped"]) + marked.count(["failure"]) == len(rest)
    for suite in suites:
        assert int(suite.get("skipped", 0)) == len(suite.findall("*/skipped"))
        assert int(suite.get("failures")) == len(suite.findall("*/failure"))
    tests = json.loads(reports.as_gradescope(diagnosis, []))["tests"]
    assert [test["status"] for test in tests] == ["passed"] + ["failed"] * len(rest)
