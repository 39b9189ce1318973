import json
import re
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from nimd.check import cases
from tests.daemons import NIMD, PATIENCE, free_port, nimd, until

TOY = (sys.executable, "-S", str(Path(__file__).with_name("toy.py")))
SIMPLEST = "one-game deaf-to-waiting one-player blocks-on-silence"
#: Run after a fault's case, to show that the fault stays there.
BYSTANDER = "silent-opponent"


def check(quirks, *options, **how):
    done = nimd("check", "--json", *options, "--", *TOY, "{port}", *quirks.split(), **how)
    found = {case["id"]: case for case in json.loads(done.stdout)["cases"]}
    assert done.returncode == bool(having("failed", found))
    return found


def having(status, found):
    return [id for id, case in found.items() if case["status"] == status]


def alive(pid):
    state = Path(f"/proc/{pid}/stat")
    return state.exists() and state.read_text().split()[2] != "Z"


def test_nimd_passes_everything_strictly(start):
    daemon = start()
    done = nimd("check", "127.0.0.1", daemon.port(), "--strict", "--verbose")
    assert done.returncode == 0 and done.stdout.count("ok  ") == len(cases.load())
    assert re.search(r"^extra +\d+ passed,  0 failed", done.stdout, re.MULTILINE)


def test_an_odd_but_conforming_server_passes():
    assert not having("failed", check("splits resets later-first repeats-play", "--skip=early-*"))


@pytest.mark.parametrize(
    ("quirks", "tier"),
    [(SIMPLEST, "single"), (SIMPLEST.removeprefix("one-game"), "concurrent")],
)
def test_a_simple_server_passes_its_tiers(quirks, tier):
    found = check(quirks, "--tier", tier, "--skip=early-*")
    assert not having("failed", found)
    assert {case["tier"] for case in found.values()} == {"single", tier}


@pytest.mark.parametrize(
    ("quirk", "id", "hint"),
    [
        ("from-one", "move-each-pile", "counted from 1"),
        ("from-one", "32-pile-5", "counted from 1"),
        ("no-second-wait", "open-wait-second", "no WAIT for the second"),
        ("bar", "22-waiting", "bar inside"),
        ("one-read", "split-open", "One read"),
        ("one-read", "joined-moves", "One read"),
        ("waits-for-length", "10-shorter-than-length", "after the last field has ended"),
        ("deaf-to-waiting", "24-waiting", "waiting players"),
        ("deaf-to-waiting", "leave-waiting", "waiting players"),
        ("blocks-on-silence", "silent-client", "silent client"),
        ("one-game", "concurrent-two-games", "accept nobody"),
        ("one-player", "31-impatient", "whose turn it is"),
        ("newline", "open-wait", "line end"),
        ("short-length", "open-pair", "length is wrong"),
        ("stays-open", "21-long-name", "left open"),
    ],
)
def test_a_fault_is_caught_by_its_case_with_its_hint(quirk, id, hint):
    found = check(quirk, "--timeout=1", "--only", f"{id},{BYSTANDER}")
    assert found[id]["status"] == "failed" and hint in found[id]["hint"]
    if quirk not in ("from-one", "one-read", "newline", "short-length"):
        assert found[BYSTANDER]["status"] == "passed"


def test_a_failure_shows_the_exchange_and_marks_the_difference():
    lines = check("from-one", "--only=move-each-pile")["move-each-pile"]["output"].splitlines()
    assert lines[0].startswith("Rule: ") and "  a sent     0|09|MOVE|3|2|" in lines
    at = lines.index("     but received  0|17|PLAY|2|1 3 3 7 9|")
    assert lines[at - 1].endswith("expected  0|17|PLAY|2|1 3 5 5 9|")
    assert lines[at + 1].index("^") == lines[at].index("3 7 9")


def test_a_crash_is_reported_and_the_server_restarted():
    found = check("crashes", "--only=open-pair,21-long-name,22-waiting")
    assert having("failed", found) == ["21-long-name"]
    assert re.search(r"SIGBUS.*\n.*\n  about to \\x1b\[2Jover", found["21-long-name"]["output"])


@pytest.mark.parametrize(("quirk", "failed"), [("wedges", "24-before-open")])
def test_a_server_that_stops_serving_fails_only_the_case_that_shows_it(quirk, failed):
    found = check(quirk, "--timeout=1", "--only=open-pair,game-[cn]*,24-before-open,32-pile-5")
    assert having("failed", found) == [failed]


@pytest.mark.parametrize(("quirk", "words"), [("mute", "silence"), ("babbles", "stop talking")])
def test_a_hopeless_server_is_told_apart_and_not_waited_for_in_full(quirk, words):
    found = check(quirk, "--timeout=0.6", "--only=open-*")
    assert not having("passed", found) and words in found["open-wait"]["output"]
    assert quirk != "mute" or "silence for 0.03 s" in found["open-name-prefix"]["output"]


def test_a_server_that_hangs_in_several_cases_running_is_still_restarted():
    found = check("hangs-on-33", "--timeout=0.8", "--only=open-pair,33-[nt]*,10-version")
    assert having("passed", found) == ["open-pair", "10-version"]


def test_a_crash_after_a_case_fails_the_run_once():
    found = check("dies-at-the-end", "--only=open-pair,32-pile-5,whole-run")
    assert having("failed", found) == ["whole-run"] and "SIGBUS" in found["32-pile-5"]["output"]


def test_a_slow_server_needs_a_longer_timeout():
    assert having("failed", check("slow", "--only=24-before-open", "--timeout=0.1"))


def test_a_recommendation_is_scored_only_if_strict(tmp_path):
    files = ("--junit", tmp_path / "junit.xml", "--gradescope", tmp_path / "results.json")
    for strict, status, most in [((), "warning", 0), (("--strict",), "failed", 1)]:
        found = check("", "--only=open-wait,early-bar", "--timeout=1", *files, *strict)
        assert found["early-bar"]["status"] == status
        first, second = json.loads(files[3].read_text())["tests"]
        assert first.keys() == {"name", "number", "score", "max_score", "status", "output"}
        assert (first["score"], second["score"], second["max_score"]) == (1, 0, most)
        assert second["status"] == ("failed" if strict else "passed")
        assert len(ElementTree.parse(files[1]).findall(".//testcase/failure")) == most


@pytest.mark.parametrize("ending", [None, signal.SIGINT, signal.SIGTERM])
def test_what_was_started_is_stopped_children_included(tmp_path, ending):
    options = ["--timeout=60"] if ending else ["--timeout=0.1", "--only=open-wait"]
    command = [*NIMD, "check", *options, "--", *TOY, "{port}", "spawns", "mute"]
    noted = tmp_path / "child.pid"
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as checker:
        child = int(until(lambda: noted.exists() and noted.read_text()))
        if ending:
            assert alive(child)
            checker.send_signal(ending)
        assert checker.wait(PATIENCE) != 0
    assert not alive(child)


@pytest.mark.parametrize(
    "arguments",
    [
        *("", "localhost", "-- true", "localhost 1 -- true {port}", "--only=nothing localhost 1"),
        *("--timeout=0 localhost 1", "-- /no/such/server {port}", "-- false {port}"),
        *(f"127.0.0.1 {free_port()}", "--junit /no/such/folder/x -- true {port}"),
    ],
    ids=lambda arguments: re.sub(r"\d{4,}", "PORT", arguments),
)
def test_wrong_usage_or_no_server_is_one_line_and_status_2(arguments):
    done = nimd("check", *arguments.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)


def test_a_server_that_never_starts_still_gets_a_grade(tmp_path):
    results = tmp_path / "results.json"
    assert nimd("check", "--gradescope", results, "--", "false", "{port}").returncode == 2
    tests = json.loads(results.read_text())["tests"]
    assert len(tests) == len(cases.load()) and not any(test["score"] for test in tests)


def test_the_list_gives_each_case_once_with_a_one_sentence_rule():
    listed = json.loads(nimd("check", "--list", "--json").stdout)
    assert len({case["id"] for case in listed}) == len(cases.load())
    assert all(re.fullmatch(r"[A-Z][^.]*\.", case["rule"]) for case in listed)
