"""Servers that are slow to start, or that a loaded machine holds up."""

import math
import select
import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest

from nimd.course.check.play.expecting import WAIT, peek
from nimd.course.check.play.peer import LastByte
from nimd.course.check.play.scene import Scene
from nimd.course.check.play.verbs import play
from nimd.course.check.watch import procfs
from nimd.course.check.watch.servers import SpawnedServer
from tests.course.checking import causes, check, toy

pytestmark = pytest.mark.slow


def after(script):
    """A legal toy that starts once a shell has run `script`."""
    return ["sh", "-c", f"{script}; exec {shlex.join(toy(''))}"]


def test_a_server_with_no_habit_is_started_only_once_to_find_that_out(tmp_path):
    assert not causes(check(after(f"echo >> {tmp_path}/starts"), "open-wait", timeout=2))
    assert (tmp_path / "starts").read_text().count("\n") == 2


def test_servers_that_sleep_before_listening_do_not_wait_for_each_other(tmp_path):
    all_here = f"touch {tmp_path}/$$; until [ $(ls {tmp_path} | wc -l) -ge 6 ]; do sleep 0.1; done"
    servers = [SpawnedServer(after(all_here), 3) for _ in range(6)]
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
    scene = Scene(server := SpawnedServer(toy("slow")), 0.4, math.inf, {}, LastByte(1))
    try:
        play(scene, "a opens")
        with monkeypatch.context() as patch:
            peer = scene.peers["a"]

            def starved(pid):
                return {pid: procfs.Thread(not select.select([peer], [], [], 0)[0], 0, 0)}

            patch.setattr(procfs, "threads", starved)
            assert peek(scene, peer, scene.seconds) == WAIT
    finally:
        scene.clear()
        server.close()
