"""Servers that are slow to start, or that a loaded machine holds up."""

import itertools
import math
import os
import shlex
import signal
import time

import pytest

from nimd.course.check.play import verbs
from nimd.course.check.play.client import LastByteTimeout
from nimd.course.check.play.expecting import WAIT, peek
from nimd.course.check.play.harness import Harness
from nimd.course.check.play.verbs import play
from nimd.course.check.watch import procfs
from nimd.course.check.watch.servers import SpawnedServer
from tests.course.checking import causes, check, toy

pytestmark = pytest.mark.slow


def after(script):
    """A legal toy that starts once a shell has run `script`."""
    return ["sh", "-c", f"{script}; exec {shlex.join(toy(''))}"]


def test_a_server_with_no_quirk_is_started_only_once_to_find_that_out(tmp_path):
    assert not causes(check(after(f"echo >> {tmp_path}/starts"), "open-wait", timeout=8))
    assert (tmp_path / "starts").read_text().count("\n") == 2


def test_a_start_is_given_up_when_the_time_limit_comes(tmp_path):
    only_once = after(f"mkdir {tmp_path}/once || sleep 60")
    assert causes(check(only_once, "open-wait", limit=1)) == {"out-of-time"}


@pytest.fixture
def harness():
    harness = Harness(SpawnedServer(toy("one-read")), 0.05, math.inf, {}, LastByteTimeout(1))
    play(harness, "a connects")
    yield harness
    harness.reset()
    harness.server.close()


def starve(harness, monkeypatch, seconds):
    """Keep the server from running, and show it as waiting for a processor."""
    pid, threads = harness.server.tree.process.pid, procfs.threads
    os.kill(pid, signal.SIGSTOP)
    until = time.monotonic() + seconds

    def starved(*arguments):
        if time.monotonic() < until:
            return {pid: procfs.Thread(pid, is_runnable=True)}
        monkeypatch.undo()
        os.kill(pid, signal.SIGCONT)
        return threads(*arguments)

    monkeypatch.setattr(procfs, "threads", starved)


def test_an_answer_is_not_late_while_the_server_waits_for_a_processor(harness, monkeypatch):
    starve(harness, monkeypatch, 0.3)
    harness.clients["a"].send("0|09|OPEN|Ada|")
    assert peek(harness, harness.clients["a"], harness.timeout) == WAIT


def test_what_is_sent_apart_is_read_apart_by_a_server_that_is_held_up(harness, monkeypatch):
    starve(harness, monkeypatch, 0.3)
    play(harness, "a sends 0|09|OP; a sends EN|Ada|")
    assert peek(harness, harness.clients["a"], harness.timeout).code == "10"


def test_a_crowd_goes_on_growing_however_many_timeouts_that_takes():
    assert causes(check(toy("fifty-at-once"), "concurrent-crowd", timeout=0.004)) == {"game-limit"}


def test_a_case_that_is_cut_short_is_not_a_pass(monkeypatch):
    def pairs(harness, *arguments):
        """The check's time is up at the tenth game."""
        harness.deadline = 0 if next(games) >= 10 else math.inf
        verbs.pairs(harness, *arguments)
        harness.sleep(0.001)

    games = itertools.count()
    monkeypatch.setitem(verbs.VERBS, "pairs", pairs)
    assert causes(check(toy(""), "concurrent-crowd")) == {"out-of-time"}
