"""Servers that are slow to start, or that a loaded machine holds up."""

import math
import select
import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest

from nimd.course.check.play.client import LastByteTimeout
from nimd.course.check.play.expecting import WAIT, peek
from nimd.course.check.play.harness import Harness
from nimd.course.check.play.verbs import play
from nimd.course.check.watch import procfs
from nimd.course.check.watch.servers import SpawnedServer
from tests.course.checking import causes, check, toy
from tests.daemons import PATIENCE

pytestmark = pytest.mark.slow


def after(script):
    """A legal toy that starts once a shell has run `script`."""
    return ["sh", "-c", f"{script}; exec {shlex.join(toy(''))}"]


def test_a_server_with_no_quirk_is_started_only_once_to_find_that_out(tmp_path):
    assert not causes(check(after(f"echo >> {tmp_path}/starts"), "open-wait", timeout=8))
    assert (tmp_path / "starts").read_text().count("\n") == 2


def test_servers_that_sleep_before_listening_do_not_wait_for_each_other(tmp_path):
    all_here = f"touch {tmp_path}/$$; until [ $(ls {tmp_path} | wc -l) -ge 6 ]; do sleep 0.1; done"
    servers = [SpawnedServer(after(all_here), PATIENCE) for _ in range(6)]
    try:
        with ThreadPoolExecutor(len(servers)) as pool:
            list(pool.map(lambda server: server.connect(1).close(), servers))
    finally:
        for server in servers:
            server.close()
    assert len(list(tmp_path.iterdir())) == len(servers)


def test_a_start_is_given_up_when_the_time_limit_comes(tmp_path):
    only_once = after(f"mkdir {tmp_path}/once || sleep 60")
    assert causes(check(only_once, "open-wait", limit=1)) == {"out-of-time"}


def test_an_answer_is_not_late_while_the_server_waits_for_a_processor(monkeypatch):
    harness = Harness(server := SpawnedServer(toy("slow")), 0.4, math.inf, {}, LastByteTimeout(1))
    try:
        play(harness, "a opens")
        with monkeypatch.context() as patch:
            client = harness.clients["a"]

            def starved(pid):
                return {pid: procfs.Thread(not select.select([client], [], [], 0)[0], 0, 0)}

            patch.setattr(procfs, "threads", starved)
            assert peek(harness, client, harness.timeout) == WAIT
    finally:
        harness.reset()
        server.close()
