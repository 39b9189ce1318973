"""From findings to causes, with no server; and the tables that both are written in."""

import re
from pathlib import Path

import pytest

import nimd.course.check
from nimd.course.check import cases, causes
from nimd.course.check.diagnosis import Status, diagnose
from nimd.course.check.findings import Finding, Outcome, Recurs, Source
from nimd.course.check.play import soak, verbs
from tests.course.test_causes import FAULTS, QUIRKS, SCENARIOS, TOGETHER

FIXTURES = Path(__file__).with_name("fixtures")
CASES = {case.id: case for case in cases.load()}
CAUSES = {cause.id: cause for cause in causes.load()}


def seen(symptom, expected="", *topics, source=Source.BYTES, recurs=Recurs.ALWAYS, **values):
    return Finding(symptom, source, expected, topics, values, recurs=recurs)


def blamed(findings):
    """Each cause, in order, and the cases that answer for it. Every other case has passed."""
    outcomes = [Outcome(case, findings.get(id, [])) for id, case in CASES.items()]
    return [(f.cause.id, [case.id for case in f.cases]) for f in diagnose(outcomes).faults]


def test_a_quirk_fails_only_the_first_case_that_shows_it():
    quirk = seen("line-end", source=Source.PROOF)
    assert blamed(dict.fromkeys(CASES, (quirk,))) == [("line-end", ["open-wait"])]


def test_a_topic_is_not_blamed_for_what_fails_without_it():
    joined = {"joined-moves": [seen("accepted", "33", "joined")]}
    assert blamed(joined) == [("shifted-too-soon", ["joined-moves"])]
    assert blamed(joined | {"33-too-many": [seen("accepted", "33")]}) == [
        ("count-unchecked", ["33-too-many", "joined-moves"])
    ]


def test_a_cause_is_refuted_by_a_case_that_passes():
    silence = [seen("silence", "10", "waiting")]
    assert blamed({"10-waiting": silence})[0][0] == "ignored"
    deaf = dict.fromkeys(["23-waiting", "24-waiting", "10-waiting"], silence)
    assert blamed(deaf) == [("deaf-to-waiting", [*deaf])]


def test_evidence_that_fits_two_causes_names_both():
    found = blamed({"leave-waiting": [seen("sigpipe", "NAME", "departed")]})
    assert [id for id, _ in found] == ["sigpipe", "departed-matched"]


FLAKY = [seen("crash", "PLAY", what="SIGSEGV", recurs=Recurs.SOMETIMES)]
TWICE_FLAKY = {"33-none": FLAKY, "game-long": FLAKY}
REPRODUCED = {"21-long-name": [seen("crash", "21", what="SIGSEGV")]}


def test_a_flaky_crash_costs_whole_run():
    assert blamed(TWICE_FLAKY) == [("crash", ["whole-run"])]


def test_a_flaky_crash_costs_the_case_that_reproduces_it():
    assert blamed(TWICE_FLAKY | REPRODUCED) == [("crash", ["21-long-name"])]


def test_a_crash_that_is_flaky_in_three_cases_was_reproduced_by_luck():
    assert blamed(TWICE_FLAKY | REPRODUCED | {"game-next": FLAKY}) == [("crash", ["whole-run"])]


def test_wear_is_confirmed_only_after_about_as_many_games():
    after = {games: seen("worn-out", games=str(games)) for games in (10, 11, 40)}
    assert after[10].is_among([after[11]])
    assert not after[10].is_among([after[40]])


def test_an_answer_that_was_late_once_fails_nothing():
    late = seen("silence", "PLAY", source=Source.TIMING, recurs=Recurs.SOMETIMES)
    (verdict,), (fault,), *_ = diagnose([Outcome(CASES["33-none"], [late])])
    assert (verdict.status, fault.cause.id) == (Status.WARNING, "intermittent")


def test_causes_come_by_tier_and_warnings_last():
    found = {
        "33-huge": [seen("accepted", "FAIL", "huge")],
        "22-waiting": [seen("accepted", "22", "name-waiting")],
        "no-leaks": [seen("keeps-zombies")],
    }
    assert [id for id, _ in blamed(found)] == ["zombies", "waiting-name-accepted", "wraps-around"]


def test_a_cause_takes_what_is_found_in_the_cases_that_it_spoils():
    stolen = {"game-next": [seen("unexpected-OVER", "PLAY")]}
    stale = {"no-busy-loop": [seen("stale-descriptors", source=Source.PROOF)]}
    assert blamed(stolen | stale) == [("stale-descriptors", ["game-next"])]


def test_what_is_found_in_a_spoiled_case_explains_nothing():
    found = {
        "no-busy-loop": [seen("stale-descriptors", source=Source.PROOF)],
        "name-free-after-game": [seen("refused", "WAIT", "freed")],
        "name-free-after-waiting": [seen("refused", "WAIT", "freed-waiting")],
    }
    assert [id for id, _ in blamed(found)] == ["stale-descriptors", "departed-name-kept"]


def test_every_cause_is_shown_by_some_test():
    shown = {*QUIRKS.values(), *(id for *_, id in FAULTS), *SCENARIOS}.union(*TOGETHER.values())
    assert not CAUSES.keys() - shown, "give toy.py these faults, and add them to FAULTS"


def test_no_two_faults_have_the_same_toy():
    assert len({quirks for quirks, *_ in FAULTS}) == len(FAULTS)


def test_every_step_has_a_verb():
    for case in CASES.values():
        for subject, word, *_ in map(str.split, re.split("[;\n]", case.steps.strip())):
            known = soak.VERBS if subject == "server" else verbs.VERBS
            assert subject == "about" or word in known


def test_a_cause_refers_only_to_what_exists():
    source = "".join(
        path.read_text() for path in Path(nimd.course.check.__file__).parent.rglob("*.py")
    )
    words = {*re.findall(r"[\w-]+", source + " ".join(case.steps for case in CASES.values())), "*"}
    built = r"keeps-\w+|unexpected-[A-Z]+|wants-length[-+]\d"
    for cause in CAUSES.values():
        assert cause.hint
        assert {*cause.explains} <= {*CAUSES, "*"}
        assert {*cause.refuted_by, *cause.spoils, cause.case} <= {*CASES, ""}
        halves = {half for signature in cause.signatures for half in signature.split(":")}
        assert all(re.fullmatch(built, half) for half in halves - words), cause.id


@pytest.mark.parametrize(
    ("kind", "known"),
    [
        ("case", [case.id for case in cases.load(cases.ALL_TIERS)]),
        ("cause", [*CAUSES, *(cause.id for cause in causes.load(client=True))]),
    ],
)
def test_no_released_id_is_lost_and_every_new_one_is_listed(kind, known):
    listed = set((FIXTURES / f"{kind}-ids.txt").read_text().split())
    assert not listed - {*known}, "graders refer to these ids, so they must stay"
    assert not {*known} - listed, f"add these to {kind}-ids.txt"


def test_tiers_are_those_of_the_definition():
    assert (CASES["22-waiting"].tier, CASES["leave-waiting"].tier) == ("concurrent", "single")
