"""`nimd check` as a process: its output, its files, its status, and what it leaves running."""

import json
import re
import shlex
import signal
import subprocess
from pathlib import Path
from types import SimpleNamespace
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
    done = nimd("check", "127.0.0.1", start().port(), "--strict", "--verbose", "--timeout=0.8")
    assert done.returncode == 0 and done.stdout.count("ok  ") == len(cases.load())
    assert re.search(r"^extra +\d+ passed,  0 failed", done.stdout, re.MULTILINE)
    assert done.stdout.endswith("No failures.\n")


@slow
def test_the_report_is_the_causes_in_order_and_its_command_shows_one_again():
    done = nimd("check", "--only=2[14]-*,move-each-pile", "--", *toy("crashes from-one"))
    assert done.returncode == 1 and "ok  " not in done.stdout and "\x1b" not in done.stdout
    assert re.findall(r"^FAIL (\d)\. [^[]*\[([\w-]+)", done.stdout, re.MULTILINE) == [
        ("1", "crash"),
        ("2", "piles-from-one"),
    ]
    assert re.search(r"SIGBUS.*\n.*\n +about to \\x1b\[2Jover", done.stdout)
    lines = done.stdout.splitlines()
    at = next(at for at, line in enumerate(lines) if line.endswith("d  0|17|PLAY|2|1 3 3 7 9|"))
    assert lines[at - 1].endswith("expected  0|17|PLAY|2|1 3 5 5 9|")
    assert lines[at + 1].index("^") == lines[at].index("3 7 9")
    _, _, *arguments = shlex.split(lines[-1].removeprefix("     To see it again: "))
    assert causes(json.loads(nimd("check", "--json", *arguments).stdout)) == {"piles-from-one"}


@slow
def test_a_running_server_that_dies_has_that_one_cause():
    port = free_port()
    command = [word.format(port=port) for word in toy("crashes")]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            until(lambda: f":{port:04X} " in Path("/proc/net/tcp").read_text())
            done = nimd("check", "--json", "--only=open-pair,21-*,33-*", f"127.0.0.1:{port}")
        finally:
            server.kill()
    document = json.loads(done.stdout)
    assert causes(document) == {"gone"} and having("passed", document) == ["open-pair"]


@slow
def test_a_recommendation_is_scored_only_if_strict(tmp_path):
    files = ("--junit", tmp_path / "junit.xml", "--gradescope", tmp_path / "results.json")
    for strict, most in [((), 0), (("--strict",), 1)]:
        options = ("--only=open-wait,33-huge", "--json", *files, *strict)
        done = nimd("check", *options, "--", *toy("takes-all"))
        (cause,) = json.loads(done.stdout)["causes"]
        assert (done.returncode, cause["severity"]) == (most, "failure" if most else "warning")
        first, second = json.loads(files[3].read_text())["tests"]
        assert first.keys() == {"name", "number", "score", "max_score", "status", "output"}
        assert (first["score"], second["score"], second["max_score"]) == (1, 0, most)
        assert len(ElementTree.parse(files[1]).findall(".//testcase/failure")) == most


@slow
@pytest.mark.parametrize("ending", [None, signal.SIGINT, signal.SIGTERM])
def test_what_was_started_is_stopped_children_included(tmp_path, ending):
    options = ["--timeout=60"] if ending else ["--timeout=0.1", "--only=open-wait"]
    command = [*NIMD, "check", *options, "--", *toy("spawns mute")]
    noted = tmp_path / "child.pid"
    with subprocess.Popen(command, cwd=tmp_path, preexec_fn=interruptible) as checker:
        child = int(until(lambda: noted.exists() and noted.read_text()))
        if ending:
            assert alive(child)
            checker.send_signal(ending)
        assert checker.wait(PATIENCE) != 0
    assert not alive(child)


@slow
def test_a_server_that_never_starts_is_one_line_and_still_gets_a_grade(tmp_path):
    results = tmp_path / "results.json"
    done = nimd("check", "--gradescope", results, "--", "false", "{port}")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    tests = json.loads(results.read_text())["tests"]
    assert len(tests) == len(cases.load()) and not any(test["score"] for test in tests)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "give either"),
        ("-- true", "put {port}"),
        ("localhost 1 -- true {port}", "give either"),
        ("--only=nothing localhost 1", "no case matches"),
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


def test_by_default_a_check_is_given_less_than_a_minute(monkeypatch):
    limits = []

    def runner(server, shared, *_):
        limits.append(shared.limit)
        return SimpleNamespace(run=lambda chosen: [])

    monkeypatch.setattr(check, "exit_on_signals", lambda: None)
    monkeypatch.setattr(check, "Runner", runner)
    check.main(["--json", "--", "true", "{port}"])
    (limit,) = limits
    assert check.TIMEOUT < limit < 60


def test_the_list_gives_each_case_once_with_a_one_sentence_rule(capsys):
    check.main(["--list", "--json"])
    listed = json.loads(capsys.readouterr().out)
    assert len({case["id"] for case in listed}) == len(cases.load())
    assert all(re.fullmatch(r"[A-Z][^.]*\.", case["rule"]) for case in listed)
