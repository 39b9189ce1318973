"""The report's summary, and the files for CI and Gradescope."""

import itertools
import json
from xml.etree import ElementTree

import pytest

from nimd.course.check import cases, reports
from nimd.course.check.diagnosis import diagnose
from nimd.course.check.findings import Finding, Outcome, Source
from nimd.course.rubric import points, rules
from tests.course.scoring import (
    BUSY,
    FROM_ONE,
    ONE_PLAYER,
    UNPLAYED,
    WRONG_WINNER,
    ZOMBIES,
    rubric_of,
    scored,
    seen,
)


@pytest.fixture(params=itertools.product(["out-of-time", "no-server"], [False, True]), ids=str)
def unfinished(request):
    """Of a check that ran only its first case."""
    symptom, strict = request.param
    first, *rest = cases.load()
    unplayed = [Outcome(case, [Finding(symptom, Source.PROOF)]) for case in rest]
    return reports.document(diagnose([Outcome(first), *unplayed], strict=strict), [])


def test_junit_does_not_pass_an_unplayed_case(unfinished):
    suites = ElementTree.fromstring(reports.as_junit(unfinished))
    marked = [[each.tag for each in test] for test in suites.iter("testcase")]
    assert marked.count(["skipped"]) + marked.count(["failure"]) == (len(cases.load()) - 1)


def test_junit_totals_match_the_cases(unfinished):
    for suite in ElementTree.fromstring(reports.as_junit(unfinished)):
        assert int(suite.get("skipped", 0)) == len(suite.findall("*/skipped"))
        assert int(suite.get("failures")) == len(suite.findall("*/failure"))


def test_gradescope_fails_an_unplayed_case(unfinished):
    tests = gradescope(unfinished)["tests"]
    assert [test["status"] for test in tests] == ["passed"] + ["failed"] * (len(cases.load()) - 1)


def gradescope(document, rubric=None):
    return json.loads(reports.as_gradescope(document, rubric or rules.default()))


def text(document):
    return [line for line, _ in reports.as_text(document, verbose=True)]


def test_gradescope_gives_no_score_to_an_unfinished_check(unfinished):
    assert "score" not in gradescope(unfinished)


def test_gradescope_has_the_same_points_in_its_score_and_in_its_tests():
    results = gradescope(scored(WRONG_WINNER, ONE_PLAYER))
    sums = [sum(test[key] for test in results["tests"]) for key in ("score", "max_score")]
    assert [results["score"], *sums] == [84, 84, 120]


def test_gradescope_shows_every_output_as_text():
    results = gradescope(scored(WRONG_WINNER))
    with_output = [one for one in [results, *results["tests"]] if "output" in one]
    assert {one["output_format"] for one in with_output} == {"text"}


def test_the_report_ends_with_what_to_fix_first():
    assert text(scored(FROM_ONE, BUSY, WRONG_WINNER))[-5:] == [
        "Tier reached: extra",
        "Points: 100 of 120 (single 50 of 70, concurrent 30 of 30, extra 20 of 20)",
        "Fix these first:",
        "  16 points  OVER names the wrong winner. (no. 2)",
        "   4 points  Piles are counted from 1. (no. 1)",
    ]


def test_the_summary_puts_a_fault_before_a_tier_that_is_missing():
    assert "wrong winner" in text(scored(ONE_PLAYER, WRONG_WINNER))[-2]


def test_the_summary_of_many_faults_is_short():
    quirks = ["nul", "line-end", "bar-in-fail", "fail-wording"]
    faults = [{"open-wait": seen(quirk, source=Source.PROOF)} for quirk in quirks]
    lines = text(scored(*faults, FROM_ONE, WRONG_WINNER, ZOMBIES))
    assert (lines[-7], lines[-1]) == ("Fix these first:", "   2 points  2 smaller faults.")


def test_the_summary_says_when_a_fix_may_add_less_than_its_cost(tmp_path):
    rubric = rubric_of(tmp_path, "causes.wrong-winner = 100")
    assert "may add less" in text(scored(WRONG_WINNER, rubric=rubric))[-1]


def test_a_cause_says_what_it_cost_and_why():
    assert "     Cost: 16 points. Players are told the wrong result." in text(scored(WRONG_WINNER))


def test_a_selection_is_not_passed_off_as_a_mark():
    assert "not a whole mark: only 1 of" in text(scored(only=["open-wait"]))[-2]
    assert text(scored(tier="single"))[-2] == "Points: 70 of 70 (single 70 of 70)"


def test_unplayed_cases_are_the_last_word():
    said = f"No points: 1 of {len(cases.load())} cases could not be played."
    assert text(scored(UNPLAYED))[-1] == said


def test_a_blind_spot_is_not_passed_over():
    lines = text(scored() | {"unchecked": ["Leaks were not checked."]})
    assert "Leaks were not checked." in lines
    assert lines[-1] == "No failures in what was checked."


@pytest.fixture
def hiding(tmp_path):
    """A rubric, and a check of a crash that it hides, which another case saw too."""
    rubric = rubric_of(tmp_path, "causes.crash.hide = true")
    crash = {"10-oversized": seen("crash", "FAIL", what="SIGBUS")}
    stray = {"10-version": seen("crash", source=Source.PROCESS, what="SIGBUS")}
    return rubric, scored(crash, stray, rubric=rubric)


def test_students_are_told_only_the_cost_of_a_hidden_cause(hiding):
    rubric, document = hiding
    public = points.for_students(document, rubric)
    assert "SIGBUS" not in json.dumps(public)
    assert text(public)[-1] == "The rubric hides 1 fault, worth 4 points."


def test_gradescope_shows_a_hidden_cause_only_in_a_hidden_test(hiding):
    rubric, document = hiding
    results = gradescope(document, rubric)
    telling = [one for one in [results, *results["tests"]] if "crash" in one.get("output", "")]
    telling += [one for one in results["tests"] if one.get("status") == "failed"]
    assert {one.get("visibility") for one in telling} == {"hidden"}
