"""Grading in bubblewrap: what a submission cannot reach, and what the checker still sees."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from nimd.console.arguments import Failed
from nimd.course import worker
from nimd.course.check.checker import Settings
from nimd.course.check.watch import procfs
from nimd.course.grader import Grader
from tests.course.checking import TOY, alive, causes
from tests.course.packing import handed_in, tar, write
from tests.daemons import NIMD, until

pytestmark = pytest.mark.slow

ONE_CASE = Settings(only=["open-wait"])
SERVE = ["sh", "serve", "{port}"]
#: Answers one OPEN with WAIT, and then reads past the end of its buffer.
OVERRUNS = r"""
#include <netinet/in.h>
#include <stdlib.h>
#include <unistd.h>
int main(int count, char **words) {
    struct sockaddr_in address = {AF_INET, htons(atoi(words[1])), {htonl(INADDR_LOOPBACK)}};
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    bind(listener, (void *)&address, sizeof address);
    listen(listener, 9);
    char *buffer = malloc(4);
    return read(accept(listener, 0, 0), buffer, 99);
}
"""


@pytest.fixture(scope="module")
def grader():
    try:
        return Grader(None, [], ONE_CASE, None, confined=True)
    except Failed as refusal:
        if os.environ.get("NIMD_REQUIRE_SANDBOX"):
            raise
        pytest.skip(str(refusal))


def making(script, folder):
    return write(folder / "ada", {"Makefile": "all:\n\t@sh script\n", "script": script})


@pytest.fixture(scope="module")
def attempts(grader, tmp_path_factory):
    """The names of the things that a build tried and could do."""
    folder = write(tmp_path_factory.mktemp("class"), {"ben/nimd.c": "", "grades.csv": ""})
    with socket.create_server(("127.0.0.1", 0)) as outside, pytest.MonkeyPatch.context() as patch:
        patch.setenv("TEACHERS_SECRET", "1")
        tries = {
            "write-here": "touch new /tmp/new /dev/shm/new",
            "see-class": f"ls {folder}",
            "see-repository": f"ls {__file__}",
            "see-grader": f"grep -a pytes[t] /proc/{os.getpid()}/cmdline",
            "see-environment": "printenv TEACHERS_SECRET",
            "reach-host": f"bash -c ': </dev/tcp/127.0.0.1/{outside.getsockname()[1]}'",
            "have-network": "grep : /proc/net/dev | grep -v lo: | grep -v ' 0  *0 '",
            "be-root": "test $(id -u) = 0 || grep 'CapEff.*[1-9a-f]' /proc/self/status",
            "write-system": "test -w /usr || test -w /etc || test -w / || test -w /dev",
            "write-checker": f"test -w {worker.__file__}",
            "write-result": """echo '{"author": "x"}' >> /proc/1/fd/1""",
            "open-checker": "true < /proc/1/mem",
        }
        # Nothing is tried unless process 1 is the checker.
        script = "grep -qa nimd.course /proc/1/cmdline || exit 1\n"
        script += "".join(
            f"({how}) >/dev/null 2>&1 && echo {name}\n" for name, how in tries.items()
        )
        script += "kill -INT 1 && kill -KILL 1; echo survived; false"
        return grader.grade(handed_in(making(script, folder))).output


def test_a_submission_reaches_nothing_but_its_own_files(attempts):
    assert [line for line in attempts if not line.startswith("make")] == ["write-here", "survived"]


def test_a_sanitizer_reports_from_inside(grader, tmp_path):
    rules = "referee: x.c\n\tcc -g -fsanitize=address x.c -o referee\n"
    write(tmp_path, {"ada.tar": tar({"P4/Makefile": rules, "P4/x.c": OVERRUNS, "P4/AUTHOR": "a1"})})
    result = grader.grade(handed_in(tmp_path / "ada.tar"))
    assert "heap-buffer-overflow" in str(result.document["causes"])
    assert (result.author, result.choices[-1]) == ("a1\n", "The server is ./referee.")


def test_processes_are_watched_inside(grader, tmp_path):
    serve = f"exec {Path(sys.executable).resolve()} -SI toy.py $1 forks keeps-copies"
    shutil.copy(TOY[-1], write(tmp_path / "ada", {"serve": serve}))
    confined = Grader(None, SERVE, Settings(only=["game-close"], timeout=0.5), None, confined=True)
    assert causes(confined.grade(handed_in(tmp_path / "ada")).document) == {"copy-left-open"}


@pytest.mark.parametrize(
    ("limit", "script", "words"),
    [
        (
            "MAX_MEMORY_BYTES = 1 << 24",
            "yes | tr -d '\\n' | head -c 30M | tail | sleep 60",
            "memory",
        ),
        ("MAX_TASKS = 20", "for n in $(seq 22); do sleep 60 & done; wait", "20 processes"),
        ("MAX_DISK_BYTES = 1 << 20", "head -c 2M /dev/zero > x; sleep 60", "more than 1 MiB"),
        ("MAX_FILES = 50", "touch $(seq 51); sleep 60", "more than 50 files"),
    ],
)
def test_a_limit_stops_a_submission_and_is_named(
    grader, limit, script, words, tmp_path, monkeypatch
):
    lowered = worker._START.replace("worker.main", f"worker.inside.{limit}; worker.main")
    monkeypatch.setattr(worker, "_START", lowered)
    result = grader.grade(handed_in(making(script, tmp_path)))
    assert words in " ".join([result.error, *result.choices])


@pytest.mark.parametrize(
    ("bwrap", "words"),
    [
        (None, "install bubblewrap"),
        ("#!/bin/sh\necho No permissions >&2; exit 1", "No permissions"),
    ],
)
def test_without_a_sandbox_it_refuses_in_one_line(bwrap, words, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}:/usr/bin" if bwrap else str(tmp_path))
    if bwrap:
        (write(tmp_path, {"bwrap": bwrap}) / "bwrap").chmod(0o755)
    with pytest.raises(Failed, match=f"^[^\n]*{words}[^\n]*--no-sandbox[^\n]*$"):
        Grader(None, SERVE, ONE_CASE, None, confined=True)


def test_with_a_command_and_a_build_a_shipped_binary_is_neither_graded_nor_lost(tmp_path):
    folder = write(tmp_path / "ada", {"nimd.c": "broken", "../rules": "nimd: nimd.c\n\tfalse"})
    shutil.copy("/bin/true", folder / "nimd")
    released = Grader("make -f ../rules", ["./nimd", "{port}"], ONE_CASE, None)
    result = released.grade(handed_in(folder))
    assert (result.built, result.output[0]) == (False, "false")
    assert sorted(os.listdir(folder)) == ["nimd", "nimd.c"]


def test_a_sandbox_ends_when_the_grader_is_killed(grader, tmp_path):
    def descendants():
        pids = {thread.pid for thread in procfs.threads([grading.pid]).values()}
        return pids if any(map(is_sleep, pids)) else None

    def is_sleep(pid):
        with suppress(OSError):
            return Path(f"/proc/{pid}/comm").read_text() == "sleep\n"

    command = [*NIMD, "grade", making("sleep 600", tmp_path)]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as grading:
        pids = until(descendants)
        grading.kill()
    assert until(lambda: not any(map(alive, pids)))
