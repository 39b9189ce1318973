"""`nimd check` as a process: its output, its files, its status, and what it leaves running."""

import json
import re
import shlex
import signal
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from nimd.cli import check
from nimd.console.arguments import WrongUsage
from nimd.course.check import cases
from tests.course.checking import alive, causes, having, interruptible, toy
from tests.daemons import NIMD, PATIENCE, free_port, nimd, until

slow = pytest.mark.slow


@slow
def test_nimd_passes_everything_strictly_with_no_cause(start):
    done = nimd("check", "127.0.0.1", start().port(), "--strict", "--verbose")
    assert done.returncode == 0
    assert done.stdout.count("ok  ") == len(cases.load())
    assert re.search(r"^extra +\d+ passed,  0 failed", done.stdout, re.MULTILINE)
    assert done.stdout.endswith("No failures in what was checked.\n")


@pytest.fixture(scope="module")
def faulty():
    """A check of a server with two faults."""
    return nimd("check", "--only=2[14]-*,move-each-pile", "--", *toy("crashes from-one"))


@slow
def test_a_check_that_finds_a_failure_exits_with_1(faulty):
    assert faulty.returncode == 1


@slow
def test_the_report_is_only_the_causes_in_order(faulty):
    assert "ok  " not in faulty.stdout
    assert re.findall(r"^FAIL (\d)\. [^[]*\[([\w-]+)", faulty.stdout, re.MULTILINE) == [
        ("1", "crash"),
        ("2", "piles-from-one"),
    ]


@slow
def test_a_crash_is_shown_with_the_last_output_escaped(faulty):
    assert "\x1b" not in faulty.stdout
    assert re.search(r"SIGBUS.*\n.*\n +about to \\x1b\[2Jover", faulty.stdout)


@slow
def test_a_caret_marks_the_first_byte_that_differs(faulty):
    lines = faulty.stdout.splitlines()
    at = next(at for at, line in enumerate(lines) if line.endswith("d  0|17|PLAY|2|1 3 3 7 9|"))
    assert lines[at - 1].endswith("expected  0|17|PLAY|2|1 3 5 5 9|")
    assert lines[at + 1].index("^") == lines[at].index("3 7 9")


@slow
def test_the_suggested_command_shows_the_cause_again(faulty):
    _, _, *arguments = shlex.split(re.findall("To see it again: (.*)", faulty.stdout)[-1])
    assert causes(json.loads(nimd("check", "--json", *arguments).stdout)) == {"piles-from-one"}


@slow
def test_a_running_server_that_dies_has_that_one_cause():
    port = free_port()
    command = [word.format(port=port) for word in toy("crashes")]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            listening = f":{port:04X} 00000000:0000 0A"
            until(lambda: listening in Path("/proc/net/tcp").read_text())
            done = nimd("check", "--json", "--only=open-pair,21-*,33-*", f"127.0.0.1:{port}")
        finally:
            server.kill()
    document = json.loads(done.stdout)
    assert causes(document) == {"gone"}
    assert having("passed", document) == ["open-pair"]


@slow
@pytest.mark.parametrize(("strict", "most"), [((), 0), (("--strict",), 1)])
def test_a_recommendation_is_scored_only_if_strict(tmp_path, strict, most):
    files = ("--junit", tmp_path / "junit.xml", "--gradescope", tmp_path / "results.json")
    options = ("--only=open-wait,33-huge", "--json", *files, *strict)
    done = nimd("check", *options, "--", *toy("takes-all"))
    (cause,) = json.loads(done.stdout)["causes"]
    assert (done.returncode, cause["severity"]) == (most, "failure" if most else "warning")
    results = json.loads(files[3].read_text())
    assert results["score"] == json.loads(done.stdout)["points"]["total"] == 70 - most
    assert len(ElementTree.parse(files[1]).findall(".//testcase/failure")) == most


@slow
def test_a_check_passes_if_the_rubric_ignores_its_only_cause(tmp_path):
    (tmp_path / "mine.toml").write_text("[causes]\nline-end = { ignore = true }")
    options = "--only=open-wait", "--rubric", tmp_path / "mine.toml"
    assert nimd("check", *options, "--", *toy("newline")).returncode == 0


@slow
@pytest.mark.parametrize("ending", [None, signal.SIGINT, signal.SIGTERM])
def test_what_was_started_is_stopped_children_included(tmp_path, ending):
    options = ["--timeout=60"] if ending else ["--timeout=0.1", "--only=open-wait"]
    command = [*NIMD, "check", *options, "--", *toy("spawns mute")]
    noted = tmp_path / "child.pid"
    with subprocess.Popen(command, cwd=tmp_path, preexec_fn=interruptible) as process:
        child = int(until(lambda: noted.exists() and noted.read_text()))
        if ending:
            assert alive(child)
            process.send_signal(ending)
        assert process.wait(PATIENCE) != 0
    assert not alive(child)


@slow
def test_a_server_that_never_starts_is_one_line_and_still_gets_a_grade(tmp_path):
    results = tmp_path / "results.json"
    done = nimd("check", "--gradescope", results, "--", "false", "{port}")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    tests = json.loads(results.read_text())["tests"]
    assert len(tests) == len(cases.load())
    assert not any(test["score"] for test in tests)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "give either"),
        ("-- true", "put {port}"),
        ("localhost 1 -- true {port}", "give either"),
        ("--only=nothing localhost 1", "no case matches"),
        ("--rubric /no/such/file localhost 1", "cannot read"),
        ("--timeout=0 localhost 1", "above 0"),
        ("-- /no/such/server {port}", "cannot run"),
        ("127.0.0.1 {free}", "cannot reach"),
        ("--junit /no/such/folder/x -- true {port}", "cannot write"),
    ],
)
def test_wrong_usage_or_no_server_says_what_is_wrong(arguments, words, monkeypatch):
    monkeypatch.setattr(check, "exit_on_signals", lambda: None)
    with pytest.raises(WrongUsage, match=words):
        check.main(arguments.replace("{free}", str(free_port())).split())


def test_the_list_gives_each_case_once(capsys):
    check.main(["--list", "--json"])
    listed = json.loads(capsys.readouterr().out)
    assert len({case["id"] for case in listed}) == len(cases.load())
    assert [case["rule"] for case in listed] == [case.rule for case in cases.load()]


def test_every_rule_is_one_sentence():
    assert all(re.fullmatch(r"[A-Z][^.]*\.", case.rule) for case in cases.load())
