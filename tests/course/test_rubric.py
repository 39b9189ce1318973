"""The default rubric, a teacher's changes to it, and the points that they give."""

from importlib.resources import files

import pytest
from attrs import evolve

from nimd.console.arguments import WrongUsage
from nimd.course.check import cases, causes, impact
from nimd.course.check.findings import Recurs, Source
from nimd.course.rubric import points, rules
from tests.course.scoring import (
    BUSY,
    FROM_ONE,
    ONE_GAME,
    ONE_PLAYER,
    UNPLAYED,
    WRONG_WINNER,
    ZOMBIES,
    everywhere,
    rubric_of,
    scored,
    seen,
    stops_at,
    total,
)

DEATH = seen("crash", source=Source.PROCESS, what="SIGABRT", dies="server")


def test_the_rubric_has_the_checkers_causes_tiers_and_messages():
    default = rules.default()
    assert {*default.causes} == {cause.id for cause in (*causes.load(), *causes.load(client=True))}
    assert (*default.tiers,) == cases.TIERS
    assert (*default.client,) == cases.CLIENT_TIERS
    assert (*default.progress,) == (*impact.MESSAGES, "finished")


def test_every_cost_has_a_reason():
    assert [id for id, rule in rules.default().causes.items() if not rule.why] == []


@pytest.mark.parametrize(
    ("faults", "tier", "earned"),
    [
        ([], "extra", [120, 70, 30, 20]),
        ([BUSY], "extra", [120, 70, 30, 20]),
        ([ONE_PLAYER], "concurrent", [100, 70, 30, 0]),
        ([ONE_GAME, ONE_PLAYER], "single", [70, 70, 0, 0]),
        ([ONE_GAME], "single", [70, 70, 0, 0]),
    ],
)
def test_a_flawless_server_gets_exactly_its_tier(faults, tier, earned):
    document = scored(*faults)
    assert (document["tier"], [*document["points"].values()]) == (tier, earned)


@pytest.mark.parametrize(("message", "earned"), [("NAME", 10), ("PLAY", 20), ("OVER", 30)])
def test_a_server_that_finishes_no_game_is_marked_by_how_far_it_gets(message, earned):
    document = scored(stops_at(message), FROM_ONE)
    assert (document["tier"], document["points"]["total"]) == ("none", earned)


def test_a_server_that_finishes_a_game_is_never_below_one_that_does_not():
    stuck = {"game-next": seen("stops-serving")}
    worst = ONE_GAME, WRONG_WINNER, stuck, {"leave-own-turn": DEATH}
    assert (total(*worst), total(*worst, stops_at("OVER"))) == (42, 30)


def test_one_finished_game_is_enough_for_a_tier():
    assert scored({"game-long": seen("silence", "OVER")})["tier"] == "extra"


def test_a_game_that_stalled_once_is_not_unfinished():
    late = seen("silence", "OVER", source=Source.TIMING, recurs=Recurs.SOMETIMES)
    assert total(dict.fromkeys(impact.GAMES, late)) == 120


@pytest.mark.parametrize(
    ("fault", "least", "most"),
    [
        (WRONG_WINNER, 15, 20),
        ({"leave-own-turn": DEATH}, 15, 20),
        ({"leave-out-of-turn": DEATH}, 15, 20),
        ({"game-long": seen("crash", "PLAY", what="a child")}, 15, 20),
        ({"10-oversized": evolve(DEATH, recurs=Recurs.SOMETIMES)}, 15, 20),
        ({"10-oversized": DEATH}, 3, 6),
        ({"game-long": seen("sanitizer", source=Source.PROCESS, what="a shift")}, 3, 6),
        ({"open-wait-second": seen("no-second-wait", source=Source.PROOF)}, 5, 10),
        (FROM_ONE, 1, 4),
        ({"10-version": seen("accepted", "10", "version")}, 1, 2),
    ],
)
def test_a_fault_costs_what_it_means_to_a_player(fault, least, most):
    assert least <= 120 - total(fault) <= most


def test_a_cause_is_charged_once():
    silence = seen("silence", "forfeit", "after-error")
    many = everywhere("23-own-turn 10-type-own-turn 10-move-no-field 23-out-of-turn", silence)
    assert total(many) == total({"23-own-turn": silence})


def test_a_tier_that_is_lost_is_not_charged_again_to_an_earlier_one():
    assert total(ONE_PLAYER, {"leave-out-of-turn": DEATH}) == 100


def test_a_tier_that_mostly_fails_is_not_reached_but_keeps_its_points():
    document = scored({"31-impatient": seen("accepted", "31")})
    assert (document["tier"], document["points"]["extra"]) == ("concurrent", 8)


@pytest.mark.parametrize(
    "fault", [UNPLAYED, {"33-none": seen("gone", source=Source.PROCESS, what="gone")}]
)
def test_a_check_that_did_not_play_every_case_has_no_points(fault):
    document = scored(fault, WRONG_WINNER)
    assert (document["complete"], document["points"], document["tier"]) == (False, None, None)


@pytest.mark.parametrize(
    ("options", "earned", "out_of"),
    [
        ({"tier": "single"}, 66, 70),
        ({"tier": "concurrent"}, 96, 100),
        ({"only": ["move-*", "31-*"]}, 86, 90),
        ({"skip": ["move-each-pile"]}, 120, 120),
        ({"strict": True}, 114, 120),
    ],
)
def test_options_change_what_is_charged_and_what_it_is_out_of(options, earned, out_of):
    document = scored(FROM_ONE, BUSY, **options)
    assert (document["points"]["total"], document["out_of"]["total"]) == (earned, out_of)


# A teacher's file


@pytest.mark.parametrize(
    ("text", "fault", "earned"),
    [
        ("", WRONG_WINNER, 104),
        ("[tiers]\nextra = 10", WRONG_WINNER, 94),
        ("[tiers]\nextra = 50", ONE_GAME, 70),
        ("[progress]\nOVER = 35", stops_at("OVER"), 35),
        ("[tiers]\nsingle = 7", stops_at("OVER"), 3),
        ("[causes]\nwrong-winner = 2.5", WRONG_WINNER, 117.5),
        ("[causes]\nwrong-winner = 'extra'", WRONG_WINNER, 100),
        ("[causes]\none-game = 5", ONE_GAME, 115),
        ("[causes]\ncrash = 1", {"game-long": DEATH}, 119),
        ("[causes.crash]\nordinary = 40", {"game-long": DEATH}, 80),
        ("[causes]\nbusy-loop = 3", BUSY, 117),
        ("[causes]\nwrong-winner = { ignore = true }", WRONG_WINNER, 120),
        ("[causes]\nwrong-winner = { hide = true }", WRONG_WINNER, 104),
        ("[causes]\nno-over = { ignore = true }", stops_at("OVER"), 30),
        ("[causes]\r\nwrong-winner = 20\r\n".encode("utf-16"), WRONG_WINNER, 100),
    ],
)
def test_a_file_changes_the_points(tmp_path, text, fault, earned):
    assert total(fault, rubric=rubric_of(tmp_path, text)) == earned


def test_a_copy_of_the_default_changes_nothing(tmp_path):
    text = (files("nimd.course.rubric") / "default.toml").read_text()
    assert rubric_of(tmp_path, text) == rules.default()


def test_an_ignored_cause_fails_no_case(tmp_path):
    rubric = rubric_of(tmp_path, "causes.zombies.ignore = true")
    assert scored(ZOMBIES, rubric=rubric) == scored()


def test_scoring_a_document_again_is_like_checking_with_that_rubric(tmp_path):
    rubric = rubric_of(tmp_path, "causes.zombies.ignore = true\ncauses.wrong-winner = 9")
    again = points.score(scored(ZOMBIES, WRONG_WINNER), rubric)
    assert again == scored(ZOMBIES, WRONG_WINNER, rubric=rubric)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[causes]\n\nwrong-winner: 3", "line 3: Expected '='"),
        ("[causes]\nnul = [", "line 2: "),
        ("[causes]\nnul = 1\nnul = 2", "line 3: "),
        ("# wrong-winer\n[causes]\nwrong-winer = 3\n\n", "line 3: .* did you mean wrong-winner"),
        ("\n[costs]\nnul = 1", "line 2: costs is unknown here; .*causes"),
        ("\nnul = 1\n\n", r"line 2: put nul under a line that says \[causes\]"),
        ("tiers = 3\n\n", "line 1: tiers must be a table"),
        ("[causes.nul]\ncost = 1\n[causes.crash]\ncost = -1\n\n", "line 4: cost must be a number"),
        ("[causes]\nnul = '3'", "line 2: nul must be a number"),
        ("[causes]\nnul = true", "line 2: nul must be a number"),
        ("[causes]\nnul = nan", "line 2: nul must be a number"),
        ("[causes]\nnul = [\n1,\n]\n\n", "line [24]: nul must be a number"),
        ("[causes]\nnul = 'ignore'", "line 2: write nul = { ignore = true }"),
        ("[causes]\nnul = { hide = 1 }", "line 2: hide must be true or false"),
        ("[causes]\nnul = { hidden = true }", "line 2: .* did you mean hide"),
        ("[causes]\ncrash = { ordinary = 1 }", "line 2: ordinary must be at least"),
        ("[progress]\nfinished = 71\n\n", r"line 2: progress.finished \(71\) is above tiers"),
        ("[progress]\nNAME = 25\n\n", "line 2: progress.NAME .* is above progress.PLAY"),
        (b"PK\3\4\0\0\nx\n", "line 1 is not text"),
        pytest.param("x = " + "[" * 5000, "line 1: ", id="deep"),
        pytest.param("#" * 70_000, "too long", id="long"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line(tmp_path, text, words):
    with pytest.raises(WrongUsage, match=f"rubric.toml.*{words}"):
        rubric_of(tmp_path, text)
