"""`nimd grade`, and the points that it gives."""

import csv
import signal
import subprocess
from types import SimpleNamespace

import pytest

from nimd.cli import grade
from nimd.console.arguments import Failed, WrongUsage
from nimd.course.check.checker import Settings
from nimd.course.grader import Grader
from nimd.course.grading import Result
from nimd.course.rubric import rules
from tests.course.checking import TOY, alive, interruptible
from tests.course.packing import handed_in
from tests.course.scoring import UNPLAYED, scored
from tests.daemons import NIMD, PATIENCE, nimd, until

GRADE = ("--build", "sh build", "--only=open-pair,game-player-1-wins,33-none,31-impatient")
SERVE = ("--", "sh", "serve", "{port}")


def submit(folder, build="true", quirks=""):
    folder.mkdir(parents=True)
    (folder / "build").write_text(build)
    (folder / "serve").write_text(f"exec {' '.join(TOY)} $1 {quirks}")
    return folder


def rows(folder):
    with open(folder / "grades.csv", encoding="utf-8-sig") as file:
        return {row["submission"]: row for row in csv.DictReader(file)}


@pytest.fixture(scope="module")
def mixed_class(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("class")
    folders = [
        submit(tmp_path / "ada/P4", "echo 'raise SystemExit' > nimd.py"),
        submit(tmp_path / "ben/P4", quirks="newline from-one"),
        submit(tmp_path / "=broken", r"printf '\033[2Jerror: no such file'; exit 2"),
        submit(tmp_path / "exits", "echo 'echo no port; exit 3' > serve"),
    ]
    (tmp_path / "mine.toml").write_text("[causes]\nline-end = { cost = 13, hide = true }")
    done = nimd("grade", *folders, "--jobs=4", "--rubric=mine.toml", *GRADE, *SERVE, cwd=tmp_path)
    found = rows(tmp_path)
    reports = {name: (tmp_path / row["report"]).read_text() for name, row in found.items()}
    return SimpleNamespace(done=done, rows=found, reports=reports)


@pytest.mark.slow
@pytest.mark.parametrize("words", ["other people's code", "4/4"])
def test_grading_warns_and_shows_its_progress(mixed_class, words):
    assert words in mixed_class.done.stderr


@pytest.mark.slow
def test_a_bad_submission_costs_only_its_own_row(mixed_class):
    assert mixed_class.done.returncode == 0
    found = mixed_class.rows
    assert [(name, row["built"], row["tier"], row["points"]) for name, row in found.items()] == [
        ("ada/P4", "yes", "extra", "90.0"),
        ("ben/P4", "yes", "extra", "73.0"),
        ("'=broken", "no", "none", "0.0"),
        ("exits", "yes", "none", "0.0"),
    ]


@pytest.mark.slow
def test_a_row_says_what_went_wrong(mixed_class):
    assert mixed_class.rows["ben/P4"]["causes"] == "line-end piles-from-one"
    assert "no port" in mixed_class.rows["exits"]["note"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("ada/P4", "No failures"),
        ("ben/P4", "Piles are counted from 1"),
        ("'=broken", r"\x1b[2Jerror: no such file"),
    ],
)
def test_a_report_has_the_causes_or_the_escaped_build_output(mixed_class, name, words):
    assert words in mixed_class.reports[name]


@pytest.mark.slow
def test_a_report_does_not_name_a_hidden_cause(mixed_class):
    assert "line end" not in mixed_class.reports["ben/P4"]


def test_a_check_that_is_not_complete_gets_no_points_and_fails_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(grade.check, "exit_on_signals", lambda: None)
    monkeypatch.setattr(Grader, "grade", lambda self, folder: Result(document=scored(UNPLAYED)))
    with pytest.raises(Failed, match="no points for 1 submission"):
        grade.main([str(submit(tmp_path / "ada")), *SERVE])
    assert [rows(tmp_path)["ada"][column] for column in ("tier", "points")] == ["", ""]


@pytest.mark.slow
def test_a_server_that_hangs_or_floods_costs_only_its_own_row(tmp_path):
    quirks = {"hangs": "mute spawns", "floods": "babbles chatters", "ada": ""}
    for name in quirks:
        submit(tmp_path / name, quirks=quirks[name])
    options = "--jobs=2", "--timeout=0.5", "--only=open-wait,open-pair"
    assert nimd("grade", *quirks, *options, *SERVE, cwd=tmp_path).returncode == 0
    found = rows(tmp_path)
    assert [(name, row["tier"], row["points"], row["causes"]) for name, row in found.items()] == [
        ("hangs", "none", "0.0", "no-answer"),
        ("floods", "none", "0.0", "flood"),
        ("ada", "single", "70.0", ""),
    ]
    assert all(0 < (tmp_path / row["report"]).stat().st_size < 10_000 for row in found.values())
    assert not alive(int((tmp_path / "hangs/child.pid").read_text()))


@pytest.mark.slow
def test_a_server_that_outlasts_the_time_limit_is_stopped_and_earns_nothing(tmp_path):
    folder = submit(tmp_path / "hangs", quirks="mute")
    graded = Grader(None, SERVE[1:], Settings(only=["open-pair"], timeout=3600), 2).grade(
        handed_in(folder)
    )
    # On a slow machine the check is stopped before it can report.
    said = graded.error or [cause["id"] for cause in graded.document["causes"]]
    assert said in (["out-of-time"], "the check was not done within 2 s")
    assert not (graded.scored(rules.default())["points"] or {"total": 0})["total"]


@pytest.mark.slow
def test_an_interruption_stops_everything_and_keeps_what_is_done(tmp_path):
    submit(tmp_path / "done", "false")
    noted = submit(tmp_path / "hangs", "echo $$ > child; sleep 60") / "child"
    command = [*NIMD, "grade", "done", "hangs", *GRADE, *SERVE]
    with subprocess.Popen(command, cwd=tmp_path, preexec_fn=interruptible) as grader:
        child = int(until(lambda: noted.exists() and noted.read_text()))
        until((tmp_path / "reports/done.txt").exists)
        grader.send_signal(signal.SIGINT)
        assert grader.wait(PATIENCE) == 130
    assert [*rows(tmp_path)] == ["done"]
    assert not alive(child)


@pytest.mark.slow
def test_the_longest_timeout_gives_a_time_limit_that_the_check_takes(tmp_path):
    submit(tmp_path / "ada", "echo 'exit 3' > serve")
    nimd("grade", "ada", "--timeout=3600", *GRADE, *SERVE, cwd=tmp_path)
    assert "before it listened" in rows(tmp_path)["ada"]["note"]


@pytest.mark.slow
def test_under_nohup_it_outlasts_its_terminal(tmp_path):
    folder = submit(tmp_path / "ada", "touch begun; until [ -e go ]; do sleep 0.05; done; false")
    with subprocess.Popen(["nohup", *NIMD, "grade", "ada", *GRADE, *SERVE], cwd=tmp_path) as grader:
        until((folder / "begun").exists)
        grader.send_signal(signal.SIGHUP)
        (folder / "go").touch()
        assert grader.wait(PATIENCE) == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("nowhere -- x {port}", "no folder nowhere"),
        (". --only=nothing -- x {port}", "no case matches"),
        (". --output . -- x {port}", "cannot write"),
        (". --gradebook grades.csv -- x {port}", "give another --output"),
        (". --output nowhere/x.csv -- x {port}", "cannot write"),
    ],
)
def test_wrong_usage_is_found_before_anything_runs(arguments, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(WrongUsage, match=words):
        grade.main(arguments.split())
