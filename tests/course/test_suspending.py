"""Suspending a server between steps, and starting one beside a client, on real processes."""

import os
import socket
import subprocess
import sys
import threading
import time

import pytest

from nimd.course.check.play.client import Client, LastByteTimeout
from nimd.course.check.watch import procfs
from nimd.course.check.watch.process import Process
from nimd.course.check.watch.tree import ProcessTree
from tests.daemons import PATIENCE, until

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not procfs.IS_LINUX, reason="needs /proc")]


@pytest.fixture
def start():
    """Run Python, and return its tree once it has printed something and blocked."""
    processes = []

    def start(code):
        imports = "import os, select, signal, threading, time\n"
        processes.append(process := Process([sys.executable, "-SIuc", imports + code]))
        until(process.output)
        tree = ProcessTree(process, 0, set())
        until(lambda: not any(thread.is_runnable for thread in tree.threads().values()))
        return tree

    yield start
    for process in processes:
        process.stop(0)


def is_stopped(pid):
    return procfs._stat(pid)[0] == "T"


def test_a_suspended_process_is_continued(start):
    tree = start("print(); time.sleep(60)")
    tree.suspend({tree.process.pid})
    until(lambda: is_stopped(tree.process.pid))
    tree.suspend(set())
    assert not is_stopped(tree.process.pid)


def test_a_suspended_process_may_still_handle_sigterm(start):
    tree = start("signal.signal(15, lambda *_: os._exit(7)); print(); time.sleep(60)")
    tree.suspend({tree.process.pid})
    until(lambda: is_stopped(tree.process.pid))
    tree.process.stop(PATIENCE)
    assert tree.process.wait(0) == 7


@pytest.mark.parametrize(("handler", "can"), [("signal.SIG_DFL", True), ("print", False)])
def test_a_child_is_not_suspended_if_its_parent_would_be_told(handler, can, start):
    tree = start(f"signal.signal(signal.SIGCHLD, {handler}); os.fork() or print(); time.sleep(60)")
    (child,) = tree.threads().keys() - {tree.process.pid}
    assert procfs.can_stop_unnoticed(child, []) == can


def test_a_process_is_not_suspended_if_a_wait_would_be_interrupted(start):
    pid = start("poll = select.epoll(); print(); poll.poll()").process.pid
    assert not procfs.can_stop_unnoticed(pid, [pid])


def test_a_client_that_has_left_has_no_copy_in_a_server_that_is_being_started(monkeypatch):
    ours, theirs = socket.socketpair()
    has_copy, popen = threading.Event(), subprocess.Popen

    def slow_popen(*arguments, **options):
        copy = os.dup(ours.fileno())
        has_copy.set()
        time.sleep(0.1)
        os.close(copy)
        return popen(*arguments, **options)

    monkeypatch.setattr(subprocess, "Popen", slow_popen)
    (starting := threading.Thread(target=lambda: Process(["true"]).wait(PATIENCE))).start()
    has_copy.wait(PATIENCE)
    Client("a", "Ada", 0, ours, [], LastByteTimeout(1), lambda seconds: [seconds]).leave()
    with theirs:
        assert theirs.recv(1, socket.MSG_DONTWAIT) == b""
    starting.join()
