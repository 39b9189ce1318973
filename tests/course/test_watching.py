"""Where processes cannot be watched in the usual way, another is found or the report says so."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from nimd.course.check import cases
from nimd.course.check.findings import Finding, Outcome, Recurs, Source
from nimd.course.check.play.runner import drop_leaks_if_racing
from nimd.course.check.watch import procfs
from nimd.course.check.watch.process import Process
from nimd.course.check.watch.servers import Server
from nimd.course.check.watch.tree import ProcessTree
from tests.daemons import until

MIB = 1 << 20


@pytest.mark.parametrize(("recurs", "is_kept"), [(Recurs.ALWAYS, True), (Recurs.SOMETIMES, False)])
def test_leaks_are_not_counted_in_a_server_that_dies_at_random(recurs, is_kept):
    crash = Finding("crash", Source.PROCESS, values={"dies": "server"}, recurs=recurs)
    leak = Finding("keeps-threads", Source.PROOF)
    outcome, unchecked = Outcome(cases.load()[0], [crash, leak]), set()
    drop_leaks_if_racing([outcome], unchecked)
    assert (leak in outcome.findings, not unchecked) == (is_kept, is_kept)


@pytest.mark.parametrize(
    ("limit", "lengths", "stacks"),
    [
        (8 * MIB, [8 * MIB, 2 * MIB, 16 * MIB, 4096], 1),
        (resource.RLIM_INFINITY, [8 * MIB, 2 * MIB, 2 * MIB], 2),
        pytest.param(8 * MIB, [8 * MIB + 4096, 7 * (8 * MIB + 4096)], 8, id="glibc 2.42"),
        pytest.param(8 * MIB, [3 * (8 * MIB + 65536)], 3, id="glibc 2.42 on arm64"),
    ],
)
def test_stacks_are_known_by_their_size(limit, lengths, stacks, monkeypatch):
    maps = "".join(f"1000-{0x1000 + length:x} rw-p 00000000 00:00 0 \n" for length in lengths)
    monkeypatch.setattr(procfs, "_read_all", lambda path: maps)
    monkeypatch.setattr(resource, "getrlimit", lambda which: (limit, limit))
    assert procfs.stacks(os.getpid()) == stacks


def test_a_process_can_be_held_by_a_python_without_pidfd_open(monkeypatch):
    monkeypatch.delattr(os, "pidfd_open", raising=False)
    with open(procfs.hold(os.getpid()), "rb", buffering=0) as held:
        assert f"Pid:\t{os.getpid()}\n" in Path(f"/proc/self/fdinfo/{held.fileno()}").read_text()


def test_a_running_server_is_said_not_to_be_watched():
    (said,) = Server("localhost", 1).remarks.unchecked
    assert said.startswith("Crashes, leaks and busy loops were not checked")


def crash_a_child_that_is_reaped():
    """The crashes that are seen, and what is said not to have been checked."""
    process, unchecked = Process(["sh", "-c", "ulimit -c 0; sleep 60; exec sleep 60"]), set()
    tree = ProcessTree(process, 0, unchecked)
    try:
        (child,) = until(lambda: procfs.living(tree.threads()) - {process.pid})
        tree.follow_children()
        os.kill(child, signal.SIGSEGV)
        until(lambda: child not in tree.threads())
        tree.follow_children()
        return tree.take_crashes(), unchecked
    finally:
        tree.close()
        process.stop(1)


@pytest.mark.slow
def test_a_crash_is_either_seen_or_said_to_be_unseen():
    crashes, unchecked = crash_a_child_that_is_reaped()
    assert crashes == ([] if unchecked else [-signal.SIGSEGV])


@pytest.mark.slow
def test_a_kernel_that_does_not_say_how_a_child_ended_is_reported(monkeypatch):
    monkeypatch.setattr(procfs, "hold", lambda pid: None)
    _, (said,) = crash_a_child_that_is_reaped()
    assert said.startswith("Crashes of the server's child processes were not checked")


WATCH_ANOTHER_USER = """
import json, time
from nimd.course.check.watch.process import Process
from nimd.course.check.watch.tree import ProcessTree
process = Process("setpriv --reuid=65534 --regid=65534 --clear-groups sh -c".split()
    + ["echo ready; exec sleep 60"])
while "ready" not in process.output() and process.wait(0) is None:
    time.sleep(0.01)
{}
unchecked = set()
count = ProcessTree(process, 0, unchecked).count_resources()
process.stop(1)
print(json.dumps([count["descriptors"] > 0, len(unchecked)]))
"""


@pytest.mark.slow
@pytest.mark.skipif(os.geteuid() or not shutil.which("setpriv"), reason="needs root and setpriv")
@pytest.mark.parametrize(
    ("then", "seen"),
    [
        pytest.param("", [True, 0], id="it reads as that user"),
        pytest.param("import os; os.geteuid = lambda: 1", [False, 1], id="or says that it cannot"),
    ],
)
def test_without_cap_sys_ptrace(then, seen):
    command = ["setpriv", "--bounding-set=-sys_ptrace", sys.executable, "-c"]
    assert json.loads(subprocess.check_output([*command, WATCH_ANOTHER_USER.format(then)])) == seen
