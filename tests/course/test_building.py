"""Building with a student's Makefile, and finding the server."""

from pathlib import Path

import pytest

from nimd.course.building import Builder, BuildFailed
from nimd.course.check.watch.process import Process
from nimd.course.submissions.copies import Copy
from tests.course.checking import alive
from tests.course.packing import write
from tests.daemons import until

pytestmark = pytest.mark.slow

# The "compiler" copies a source that accepts connections, or one that does not.
SERVER, CLIENT = "$(CC) server.src $@", "$(CC) client.src $@"
SOURCES = {"server.src": "accept(", "client.src": "connect("}


@pytest.fixture
def build(tmp_path, monkeypatch):
    def build(rules, name="Makefile"):
        write(tmp_path, SOURCES | {name: f"CC = install\n{rules}\n"})
        Copy(tmp_path).discard_binaries()
        builder = Builder(60, lambda sentence: None)
        builder.make()
        return builder.server()[0]

    monkeypatch.chdir(tmp_path)
    return build


@pytest.mark.parametrize(
    ("rules", "server"),
    [
        (f"all: rawc referee\nrawc:; {CLIENT}\nreferee:; {SERVER}", "./referee"),
        (f"all: a nimd\na nimd:; {SERVER}", "./nimd"),
        ("regular:; $(CC) server.src nimd", "./nimd"),
        (f"all: bin bin/x\nbin:; mkdir bin\nbin/x:; {SERVER}", "./bin/x"),
        (f"rawc:; {CLIENT}\nreferee:; {SERVER}", "./referee"),
        (f"help:; echo make all\nall: x\nx:; {SERVER}", "./x"),
        (f"all: rawc x\nrawc:; false\nx:; {SERVER}", "./x"),
        (f"unfinished:; {CLIENT}", "./unfinished"),
    ],
)
def test_the_server_is_found_whatever_it_is_called(build, rules, server):
    assert build(rules) == server


@pytest.mark.parametrize(
    "rules",
    [
        "all: x test\ntest: x; touch ran",
        "all: runTests\nrunTests: x; touch ran\n.PHONY: runTests",
        "check: x; touch ran",
        "all: x; sh -c 'touch ran'",
        "all: x play\nplay: x; touch ran; ./x 5000",
    ],
)
def test_tests_are_not_run(build, rules):
    assert build(f"{rules}\nx:; {SERVER}") == "./x"
    assert not Path("ran").exists()


def test_a_makefile_with_nearly_the_right_name_is_used(build):
    assert build(f"x:; {SERVER}", "MakeFile.txt") == "./x"


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        (f"x:; false\nold:; {SERVER}", "exited with status 2"),
        (f"all: nimd old\nnimd:; false\nold:; {SERVER}", "exited with status 2"),
        (f"all: a b\na b:; {CLIENT}", "no server, only a, b"),
        ("all:", "made no program"),
        ("    nonsense", "exited with status 2"),
    ],
)
def test_nothing_else_is_taken_for_a_server_that_was_not_built(build, rules, words):
    with pytest.raises(BuildFailed, match=words):
        build(rules)


def test_a_script_in_the_servers_place_does_not_stop_make(build, tmp_path):
    (write(tmp_path, {"nimd": "#!/bin/sh"}) / "nimd").chmod(0o755)
    build(f"nimd: server.src; {SERVER}")
    assert Path("nimd").read_text() == SOURCES["server.src"]


def test_the_first_error_is_shown_above_later_warnings(build):
    with pytest.raises(BuildFailed) as failure:
        build("all:; @echo 'x.c: error: oops'; seq 100; false")
    assert failure.value.output[0] == "x.c: error: oops"


def test_a_build_that_floods_is_stopped_at_the_limit_with_its_children(tmp_path, monkeypatch):
    def start_flooding(command, **options):
        """On a busy machine, the limit could otherwise come before the build has begun."""
        process = Process(command, **options)
        until(lambda: "y" in process.last_lines(2))
        return process

    monkeypatch.setattr("nimd.course.building.Process", start_flooding)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(BuildFailed, match=r"not done within 0\.1 s") as failure:
        Builder(0.1, print).run("sleep 60 & echo $! > child; yes")
    assert "y" in failure.value.output
    assert not alive(int(Path("child").read_text()))


def test_a_second_server_is_pointed_out(tmp_path, monkeypatch):
    rules = f"CC = install\nall: nimd extra rawc\nnimd extra:; {SERVER}\nrawc:; {CLIENT}\n"
    monkeypatch.chdir(write(tmp_path, SOURCES | {"Makefile": rules}))
    builder = Builder(60, lambda sentence: None)
    builder.make()
    builder.server()
    assert builder.unused == ["Graded nimd, and not extra."]
