"""`nimd tournament`, against daemons in this process and in processes of their own."""

import csv
import json
import signal
import sqlite3
from contextlib import closing
from unittest.mock import Mock

import pytest

from benchmarks.manager import Manager
from nimd import cli
from tests.daemons import PATIENCE, finish, in_thread, pair
from tests.restart.test_processes import Unit


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    # Only the main thread may set signal handlers.
    monkeypatch.setattr("nimd.console.progress.signal", Mock())

    def run(*arguments, roster=None):
        if roster:
            (tmp_path / "roster.txt").write_text("\n".join(roster))
            arguments += ("--roster", tmp_path / "roster.txt")
        words = ["tournament", *arguments, "--db", tmp_path / "nimd.db"]
        return cli.main([*map(str, words)]), *capsys.readouterr()

    return run


def points(run):
    report = json.loads(run("show", 1, "--json")[1])
    return report["state"], {row["name"]: row["points"] for row in report["standings"]}


def start_week_9(serve, run, tmp_path):
    """Start a round robin and play one game. Returns what the command gave."""
    daemon = serve("--db", tmp_path / "nimd.db")
    started = run("start", "Week 9", roster=["=Ada", "Ben", "Zoë"])
    daemon.play("=Ada", "Ben")
    daemon.connect().open("Zoë").expect(b"WAIT")
    return started


@in_thread
def test_start_prints_the_id_and_the_number_of_games(serve, run, tmp_path):
    status, out, err = start_week_9(serve, run, tmp_path)
    assert (status, out.split()[0]) == (0, "1")
    assert "3 entrants have 6 games" in err


@in_thread
def test_show_has_standings_a_crosstable_and_who_is_absent(serve, run, tmp_path):
    start_week_9(serve, run, tmp_path)
    lines = [line.split() for line in run("show", 1)[1].splitlines()]
    assert lines[5] == ["1", "=Ada", "1", "1", "1", "0", "0", "33.3%", "away,", "3", "to", "play"]
    assert ["1", "=Ada", "x", "1", "."] in lines
    assert lines[-3][:3] == ["Holding", "things", "up"]


@in_thread
def test_start_refuses_a_name_that_is_already_entered(serve, run, tmp_path):
    start_week_9(serve, run, tmp_path)
    assert run("start", "Again", roster=["Ben", "Cy"])[2].endswith("is still running.\n")


@in_thread
def test_add_and_drop_say_what_they_did(serve, run, tmp_path):
    start_week_9(serve, run, tmp_path)
    assert run("add", 1, "Cy", "zoë")[1].splitlines() == [
        "Added Cy to tournament 1.",
        "Zoë is already in tournament 1.",
    ]
    assert run("drop", 1, "Ben")[1].startswith("Dropped Ben from tournament 1.")
    assert "Dropped, with their games: Ben." in run("show", 1)[1]


@in_thread
def test_stop_refuses_an_unknown_id(serve, run, tmp_path):
    start_week_9(serve, run, tmp_path)
    assert run("stop", 2) == (1, "", "nimd: There is no tournament 2.\n")


@in_thread
def test_a_stopped_tournament_is_listed(serve, run, tmp_path):
    start_week_9(serve, run, tmp_path)
    assert run("stop", 1)[0] == 0
    assert (
        run("list", "--csv")[1].splitlines()[1].startswith("1,Week 9,round-robin,nim,stopped,3,1")
    )


@in_thread
def test_show_writes_a_gradebook(serve, run, tmp_path):
    start_week_9(serve, run, tmp_path)
    run("stop", 1)
    assert run("show", 1, "--output", tmp_path / "marks.csv")[0] == 0
    with open(tmp_path / "marks.csv", encoding="utf-8-sig") as file:
        marks = [(row["rank"], row["name"], row["points"]) for row in csv.DictReader(file)]
    assert marks == [("1", "'=Ada", "1"), ("2", "Ben", "0"), ("3", "Zoë", "0")]


@in_thread
def test_an_arena_says_how_long_it_has_to_go_and_when_it_stopped(serve, run, tmp_path):
    serve("--db", tmp_path / "nimd.db")
    assert run("start", "Club", "--format", "arena", "--minutes", 65)[0] == 0
    _, rules, progress = run("show", 1)[1].splitlines()[:3]
    assert rules == "Open arena of 1 h 5 min, nim, 60 s a move."
    assert progress.startswith("Running: 0 games played, 1 h ")
    assert progress.endswith(" to go.")
    run("stop", 1)
    assert run("show", 1)[1].splitlines()[2].startswith("Stopped at 2")


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["start", "Cup"], 2, "needs --roster"),
        (["start", "Cup", "--format", "arena", "--minutes", "soon"], 2, "is not a number"),
        (["start", "Cup", "--format", "Arena", "--minutes", "5"], 1, "no daemon is listening"),
        (["show", "1"], 1, "There is no tournament 1."),
        (["show", "1", "--admin", "nowhere"], 1, "no daemon is listening on nowhere"),
    ],
)
def test_a_mistake_gets_one_line(run, arguments, status, words):
    outcome, out, err = run(*arguments)
    assert (outcome, out, err.count("\n")) == (status, "", 1)
    assert words in err


@pytest.mark.slow
def test_it_goes_on_through_a_handover_and_a_crash(start, run, tmp_path):
    unit, options = Unit(start, Manager(tmp_path)), ["--db", tmp_path / "nimd.db"]
    try:
        daemon = unit.start(*options)
        run("start", "Cup", roster=["Ada", "Ben"])
        players = pair(daemon.connect)
        unit.hand_over()
        daemon = unit.start(*options)
        finish(players)
        pair(daemon.connect)
        daemon.process.send_signal(signal.SIGKILL)
        daemon.process.wait(PATIENCE)
        assert points(run) == ("running", {"Ada": 1, "Ben": 0})
        assert "who is here is not known" in run("show", 1)[1]
        daemon = unit.start(*options)
        finish(pair(daemon.connect)[::-1])
        daemon.logged("tournament 1: finished")
        assert points(run) == ("finished", {"Ada": 1, "Ben": 1})
        assert not [*tmp_path.glob("*.tournaments.lock")]
    finally:
        unit.manager.close()


@in_thread
def test_a_gradebook_tells_namesakes_apart_after_one_has_left(serve, run, tmp_path):
    daemon = serve("--db", tmp_path / "nimd.db")
    run("start", "Cup", roster=["name,sid", "Wei,007", "Wei,008", "Ben,009"])
    daemon.play("Wei (2)", "Ben")
    upload = tmp_path / "upload.csv"
    _, _, errors = run("show", 1, "--gradebook", upload, roster=["name,sid", "Wei,008", "Cy,010"])
    assert upload.read_text() == "name,sid,Cup\nWei,008,1\nCy,010,"
    assert "not matched to the roster: Ben; Wei." in errors


@in_thread
def test_a_gradebook_has_no_house_bots(serve, run, tmp_path):
    serve("--db", tmp_path / "nimd.db")
    run("start", "Cup", "--bot", "bot.medium", roster=["Ada", "bot.easy"])
    upload = tmp_path / "upload.csv"
    _, _, errors = run("show", 1, "--gradebook", upload, "--assignment", "W9", roster=["Ada"])
    assert upload.read_text("utf-8-sig") == "name,W9\nAda,0\n"
    assert "bot." not in errors


@in_thread
def test_ids_are_not_in_a_report(serve, run, tmp_path):
    serve("--db", tmp_path / "nimd.db")
    run("start", "Cup", roster=["name,netid", "Wei,wlin1", "Wei,wlin2"])
    assert points(run) == ("running", {"Wei": 0, "Wei (2)": 0})


@in_thread
def test_marks_come_with_a_warning_of_points_for_no_play(serve, run, tmp_path):
    daemon = serve("--db", tmp_path / "nimd.db")
    run("start", "Cup", roster=["Idle", "Ben"])
    daemon.play("Idle", "Ben")
    with closing(sqlite3.connect(tmp_path / "nimd.db")) as db, db:
        db.execute("UPDATE scores SET decisions = 0, correct = 0")
    errors = run("show", 1, "--gradebook", tmp_path / "marks.csv", roster=["Idle", "Ben"])[2]
    assert "no move that mattered: Idle." in errors


@pytest.mark.parametrize(("game", "is_warned"), [("misere", True), ("nim", False)])
@in_thread
def test_start_warns_that_an_open_arena_changes_the_rule(serve, run, tmp_path, game, is_warned):
    serve("--db", tmp_path / "nimd.db")
    errors = run("start", "Club", "--format", "arena", "--minutes", 5, "--game", game)[2]
    assert ("Every client that asks for Nim will be given" in errors) == is_warned
