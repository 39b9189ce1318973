"""Checking and grading clients: each cause is shown by a toy, and nothing legal fails."""

import csv
import json
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from nimd.console.arguments import WrongUsage
from nimd.course.building import Builder, BuildFailed
from nimd.course.check import cases, causes, checker, reports
from nimd.course.check.checker import Settings
from nimd.course.check.clients import games
from nimd.course.check.findings import Mistake
from nimd.course.rubric import points, rules
from nimd.games import Nim
from nimd.games.rules import LOST, WON
from tests.course import checking
from tests.course.scoring import rubric_of

TOY = Path(__file__).with_name("toy_client.py")
ROOT = Path(__file__).parents[2]
ARGUMENTS = ["{host}", "{port}", "{name}"]

#: A toy's faults, the cases to play, and the one cause that they must show.
FAULTS = {
    "stays-home": ("*", "client-no-connection"),
    "mute": ("*", "client-no-open"),
    "lower-case": ("*", "client-not-ngp"),
    "overflows": ("small-game", "client-sanitizer"),
    "crashes-at-over": ("over-after-own-move forfeit", "client-crash"),
    "never-moves": ("small-game split-frames player-2", "client-no-move"),
    "quits": ("small-game three-piles", "client-quits"),
    "one-too-many": ("usual-board large-piles", "client-illegal-move"),
    "guesses-first": ("small-game", "client-illegal-move"),
    "hangs-when-lost": ("lost-position", "client-lost-position"),
    "always-first": ("player-2 forfeit", "client-seat"),
    "impatient": ("small-game game-2", "client-impatient"),
    "from-one": ("small-game game-1", "client-piles-from-one"),
    "count-first": ("usual-board", "client-count-first"),
    "counts-header": ("small-game", "client-wrong-length"),
    "one-digit": ("small-game", "client-wrong-header"),
    "no-last-bar": ("small-game", "client-wrong-fields"),
    "signs": ("small-game", "client-wrong-fields"),
    "nul": ("small-game player-2", "client-nul"),
    "line-end": ("small-game", "client-line-end"),
    "prompt": ("small-game", "client-stray-bytes"),
    "nameless": ("small-game", "client-bad-name"),
    "one-read drops-leftover": ("*-frames game-1", "client-one-read"),
    "drops-leftover": ("*-frames", "client-leftover-lost"),
    "searches": ("opponents-name", "client-opponents-name"),
    "five-piles": ("three-piles eight-piles", "client-five-piles"),
    "nine-stones": ("large-piles", "client-small-piles"),
    "spins-at-close": ("hang-up-waiting", "client-stays"),
    "opens-again": ("over-after-own-move", "client-sends-after-end"),
    "opens-twice": ("small-game joined-frames", "client-unexpected"),
    "parses-nothing": ("hang-up-mid-frame", "client-exception"),
    "leaks": ("over-after-own-move", "client-memory-leak"),
}
LEGAL = {
    "": "*",
    "waits-for-close": "over-after-own-move",
    "reconnects": "forfeit name-in-use",
    "knocks dribbles": "small-game",
    "raises-at-fail": "name-in-use",
    "timid": "game-1 game-2",
    "timid thinks": "game-1 game-2",
}


def toy(faults):
    return [sys.executable, "-SI", str(TOY), *ARGUMENTS, *faults.split()]


def check(command, only="*", *, timeout=0.3, limit=80):
    settings = Settings(only=[only], timeout=timeout, client=True)
    diagnosis = checker.check_client(command, settings, time_limit=limit)
    return reports.document(diagnosis, ["--client", "--", *command])


@pytest.fixture(scope="module")
def checked():
    """The report on each toy. They are checked together, since a check is mostly waiting."""
    table = {faults: only for faults, (only, _) in FAULTS.items()} | LEGAL
    with ThreadPoolExecutor(len(table)) as pool:
        documents = pool.map(lambda faults: check(toy(faults), table[faults]), table)
        return dict(zip(table, documents, strict=True))


def nimd(*arguments, folder=None):
    command = [sys.executable, "-m", "nimd", *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd=folder)


def test_every_cause_has_a_toy():
    shown = {cause for _, cause in FAULTS.values()} | {"client-out-of-time"}
    assert shown == {cause.id for cause in causes.load(client=True)}


@pytest.mark.slow
@pytest.mark.parametrize("faults", FAULTS)
def test_a_toy_shows_its_cause_and_no_other(faults, checked):
    assert checking.causes(checked[faults]) == {FAULTS[faults][1]}


@pytest.mark.slow
@pytest.mark.parametrize("habits", LEGAL)
def test_nothing_legal_fails(habits, checked):
    assert checked[habits]["causes"] == []


@pytest.mark.slow
def test_the_pages_bot_passes():
    command = [sys.executable, "-SI", str(ROOT / "nimd/web/static/bot.py"), *ARGUMENTS]
    assert check(command, "joined-frames hang-up-mid-frame")["causes"] == []


@pytest.mark.slow
def test_a_perfect_bot_gets_every_point(checked):
    assert checked[""]["points"] == {"total": 100, "protocol": 60, "play": 40}


@pytest.mark.slow
@pytest.mark.parametrize("faults", ["from-one", "impatient", "one-read drops-leftover"])
def test_play_is_judged_in_spite_of_a_quirk(faults, checked):
    assert checked[faults]["accuracy"] == 1


@pytest.mark.slow
def test_a_quirk_fails_one_case(checked):
    assert checking.having("failed", checked["nul"]) == ["small-game"]


@pytest.mark.slow
def test_a_slower_bot_gets_the_same_figures(checked):
    quick, slow = (
        [checked[habits][key] for key in ("accuracy", "mistakes", "points")]
        for habits in ("timid", "timid thinks")
    )
    assert quick == slow


@pytest.mark.slow
def test_a_mistake_is_shown_with_the_winning_move(checked):
    text = [line for line, _ in reports.as_text(checked["timid"])]
    assert "  game-1   0 3 5 1 0: took 1 from pile 1; taking 3 from pile 2 wins" in text


@pytest.mark.slow
@pytest.mark.parametrize(("faults", "total"), [("stays-home", 0), ("mute", 0), ("quits", 10)])
def test_a_client_that_finishes_no_game_gets_few_points(faults, total, checked):
    assert checked[faults]["points"]["total"] == total


@pytest.mark.slow
def test_one_rubric_prices_clients_too(checked, tmp_path):
    rubric = rubric_of(tmp_path, "[client]\nplay = 10\n[causes]\nclient-piles-from-one = 1\n")
    assert points.score(checked["from-one"], rubric)["points"]["total"] == 69


@pytest.mark.slow
def test_gradescope_gets_a_clients_points(checked):
    assert json.loads(reports.as_gradescope(checked["from-one"], rules.default()))["score"] == 92


@pytest.mark.slow
def test_the_way_to_see_it_again_works(checked):
    _, *arguments = shlex.split(checked["always-first"]["causes"][0]["reproduce"])
    assert "[client-seat," in nimd(*arguments).stdout


def check_at_misere(faults):
    options = "--client", "--game=misere", "--only=game-1,game-2", "--timeout=0.3", "--json"
    return json.loads(nimd("check", *options, "--", *toy(faults)).stdout)


@pytest.mark.slow
def test_a_misere_bot_makes_no_mistake_at_misere():
    document = check_at_misere("misere")
    assert (document["game"], document["accuracy"], document["causes"]) == ("misere", 1, [])


@pytest.mark.slow
def test_the_usual_strategy_goes_wrong_in_each_game_of_misere():
    assert {one["case"] for one in check_at_misere("")["mistakes"]} == {"game-1", "game-2"}


def test_the_game_is_among_the_flags_that_repeat_a_check():
    assert Settings(client=True, game="misere").judging_flags() == ["--client", "--game", "misere"]


def test_a_server_cannot_be_checked_at_misere():
    with pytest.raises(WrongUsage, match="needs --client"):
        Settings(game="misere").cases()


def test_a_check_that_runs_out_of_time_has_no_figures():
    document = check(toy(""), limit=1e-9)
    assert checking.causes(document) == {"client-out-of-time"}
    assert (document["points"], document["accuracy"]) == (None, None)


@pytest.mark.parametrize("seat", [1, 2])
@pytest.mark.parametrize("value", [WON, LOST])
def test_a_seeded_board_is_won_or_lost_for_the_client(seat, value):
    for case in cases.load(("play",)):
        board = games.opening(Nim, case.id, seat, value)
        assert (board if seat == 1 else board.play(games.reply(board))).value == value


def test_leaving_after_a_right_move_is_a_wrong_decision():
    play = games.measure([("game", games.Game([(Nim((2, 3)), (1, 1))]))], playable=True)
    assert (play.correct, play.decisions) == (1, 2)


def test_no_move_in_a_won_position_is_a_mistake():
    play = games.measure([("game", games.Game([(Nim((2, 3)), None)]))], playable=True)
    assert (play.decisions, play.mistakes) == (1, (Mistake("game", "2 3", None, (1, 1)),))


def found_among(files, folder, monkeypatch):
    monkeypatch.chdir(folder)
    builder = Builder(10, print, client=True)
    for name, text in files.items():
        Path(name).write_text(text)
        Path(name).chmod(0o644 if "." in name else 0o755)
    return builder.client()


@pytest.mark.parametrize(
    ("files", "start"),
    [
        ({"ada.py": "", "README.md": ""}, ["python3", "./ada.py"]),
        ({"go.py": "sys.argv", "bot.py": "", "test_go.py": "sys.argv"}, ["python3", "./go.py"]),
        ({"server.py": "argv accept(", "ada.py": "argv"}, ["python3", "./ada.py"]),
        ({"start": "#!/bin/sh\n"}, ["/bin/sh", "./start"]),
        (
            {"ada": "connect OPEN", "testc": "connect OPEN", "rawc": "connect", "a.sh": ""},
            ["./ada"],
        ),
    ],
)
def test_the_client_is_found(files, start, tmp_path, monkeypatch):
    assert found_among(files, tmp_path, monkeypatch) == [*start, *ARGUMENTS]


def test_a_client_is_not_guessed(tmp_path, monkeypatch):
    with pytest.raises(BuildFailed, match=r"any of a\.py, b\.py could be the client"):
        found_among({"a.py": "", "b.py": ""}, tmp_path, monkeypatch)


def test_a_script_whose_interpreter_is_missing_gets_no_mark(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(BuildFailed, match="ruby is needed") as raised:
        found_among({"bot.rb": ""}, tmp_path, monkeypatch)
    assert raised.value.is_undecided


@pytest.mark.slow
def test_a_class_of_scripts_is_graded(tmp_path):
    for name, fault in [("ada", ""), ("ben", "nul")]:
        text = TOY.read_text().replace("set(faults)", f"{{{fault!r}}}")
        (tmp_path / f"{name}.py").write_text(text)
    options = ["--client", "--no-sandbox", "--only", "small-game,game-1"]
    nimd("grade", *options, "ada.py", "ben.py", folder=tmp_path)
    rows = csv.DictReader((tmp_path / "grades.csv").read_text("utf-8-sig").splitlines())
    assert [(row["protocol"], row["accuracy"], row["causes"]) for row in rows] == [
        ("60.0", "1.000", ""),
        ("52.0", "1.000", "client-nul"),
    ]
    assert "run with: python3 ./ada.py {host}" in (tmp_path / "reports/ada.py.txt").read_text()
