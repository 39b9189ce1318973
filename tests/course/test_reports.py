"""The files for CI and Gradescope."""

import itertools
import json
from xml.etree import ElementTree

import pytest

from nimd.course.check import cases, reports
from nimd.course.check.diagnosis import diagnose
from nimd.course.check.findings import Finding, Outcome, Source


@pytest.fixture(params=itertools.product(["out-of-time", "no-server"], [False, True]), ids=str)
def diagnosis(request):
    """Of a check that ran only its first case."""
    symptom, strict = request.param
    first, *rest = cases.load()
    unplayed = [Outcome(case, [Finding(symptom, Source.PROOF)]) for case in rest]
    return diagnose([Outcome(first), *unplayed], strict=strict)


def test_junit_does_not_pass_an_unplayed_case(diagnosis):
    suites = ElementTree.fromstring(reports.as_junit(diagnosis))
    marked = [[each.tag for each in test] for test in suites.iter("testcase")]
    assert marked.count(["skipped"]) + marked.count(["failure"]) == (len(cases.load()) - 1)


def test_junit_totals_match_the_cases(diagnosis):
    for suite in ElementTree.fromstring(reports.as_junit(diagnosis)):
        assert int(suite.get("skipped", 0)) == len(suite.findall("*/skipped"))
        assert int(suite.get("failures")) == len(suite.findall("*/failure"))


def test_gradescope_fails_an_unplayed_case(diagnosis):
    tests = json.loads(reports.as_gradescope(diagnosis, []))["tests"]
    assert [test["status"] for test in tests] == ["passed"] + ["failed"] * (len(cases.load()) - 1)
