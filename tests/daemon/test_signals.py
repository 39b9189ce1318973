"""Signals, a terminal that closes, a stopped process and a stepped clock, with real processes."""

import os
import re
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest

from tests.daemons import NIMD, PATIENCE, TWISTD, Daemon, Peer, finish, pair, until

pytestmark = pytest.mark.slow

SHUTTING_DOWN = b"0|22|FAIL|41 Shutting Down|"
UNDER_TWISTD, SERVE = (*TWISTD, "nimd"), (*NIMD, "serve")
#: The daemon, with a wall clock that is off by the size of the file `step`, less 1000 seconds.
STEPPED = """
import os, sys, time
real = time.time
time.time = lambda: real() + os.path.getsize("step") - 1000
from nimd.cli import main
sys.exit(main())
"""


def stored(tmp_path, column):
    with closing(sqlite3.connect(tmp_path / "state" / "nimd" / "nimd.db")) as db:
        return [value for (value,) in db.execute(f"SELECT {column} FROM games")]


def waiting_player(daemon):
    waiting = daemon.connect().open("Cy")
    waiting.expect(rb"WAIT\|")
    return waiting


@pytest.mark.parametrize(
    ("command", "number"), [(UNDER_TWISTD, signal.SIGINT), (SERVE, signal.SIGTERM)]
)
def test_a_stop_tells_the_waiting_and_lets_games_finish(start, tmp_path, command, number):
    daemon = start(command=command)
    players, waiting = daemon.pair(), waiting_player(daemon)
    daemon.process.send_signal(signal.SIGUSR1)
    daemon.process.send_signal(number)
    assert waiting.rest() == SHUTTING_DOWN
    waiting.close()
    finish(players)
    assert daemon.process.wait(PATIENCE) == 0
    assert stored(tmp_path, "reason") == ["last-stone"]
    assert re.search("Ada beats Ben.*stopped", daemon.log(), re.DOTALL)


@pytest.mark.parametrize(("command", "seconds"), [(SERVE, 0.1), (UNDER_TWISTD, 600)])
def test_the_drain_timeout_or_a_second_signal_aborts_games(start, tmp_path, command, seconds):
    daemon = start("--drain-timeout", seconds, command=command)
    players = daemon.pair()
    daemon.process.terminate()
    if seconds == 600:
        daemon.logged("stopping")
        with pytest.raises(ConnectionRefusedError):
            daemon.connect()
        daemon.process.terminate()
    assert [player.rest() for player in players] == [SHUTTING_DOWN] * 2
    daemon.close_peers()
    assert daemon.process.wait(PATIENCE) == 0
    assert stored(tmp_path, "reason") == ["aborted"]


def test_a_terminal_that_closes_stops_it_and_cuts_no_game_off(start, tmp_path):
    ours, theirs = os.openpty()
    name, log = os.ttyname(theirs), tmp_path / "told.log"
    daemon = start(
        command=(*TWISTD, "--logfile", log, "nimd"),
        log_path=log,
        start_new_session=True,
        preexec_fn=lambda: os.close(os.open(name, os.O_RDWR)),
    )
    daemon.process.send_signal(signal.SIGHUP)  # The terminal is there, so this is about the log.
    players, waiting = daemon.pair(), waiting_player(daemon)
    os.close(theirs)
    os.close(ours)
    assert waiting.rest() == SHUTTING_DOWN
    waiting.close()
    daemon.process.send_signal(signal.SIGHUP)  # A shell passes its own on.
    finish(players)
    assert daemon.process.wait(PATIENCE) == 0
    assert stored(tmp_path, "reason") == ["last-stone"]


@pytest.mark.parametrize("nohup", [(), ("nohup",)])
def test_a_hang_up_stops_it_unless_under_nohup_or_its_log_was_moved(start, nohup):
    daemon = start(command=(*nohup, *SERVE), stdin=subprocess.DEVNULL)
    port = daemon.port()
    daemon.log_path.rename(daemon.log_path.with_suffix(".1"))
    daemon.process.send_signal(signal.SIGHUP)
    until(daemon.log_path.exists)
    players = pair(lambda: Peer.to(port))
    daemon.process.send_signal(signal.SIGHUP)
    if not nohup:
        daemon.logged("stopping")
    finish(players)
    assert daemon.logged("Ada beats Ben")
    assert ("stopping" in daemon.log()) == (not nohup)


def test_in_the_background_either_signal_opens_a_moved_log_again(tmp_path):
    log, pid_file = tmp_path / "twistd.log", tmp_path / "twistd.pid"
    command = [TWISTD[0], "nimd", "--port", "0", "--interface", "127.0.0.1"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=PATIENCE)
    pid = int(pid_file.read_text())
    try:
        port = until(lambda: re.search(r"listening on \S+:(\d+)", log.read_text()))[1]
        for number in (signal.SIGHUP, signal.SIGUSR1):
            log.rename(tmp_path / number.name)
            os.kill(pid, number)
            until(log.exists)
        finish(pair(lambda: Peer.to(int(port))))
    finally:
        os.kill(pid, signal.SIGTERM)
    until(lambda: not pid_file.exists())
    assert "Ada beats Ben" in log.read_text()
    assert "#error" not in log.read_text()


@pytest.mark.parametrize(
    ("command", "pipe"),
    [(UNDER_TWISTD, "never read"), (SERVE, "closed"), ((*SERVE, "--no-fast-paths"), "closed")],
)
def test_a_bad_log_pipe_stops_neither_play_nor_the_exit(tmp_path, command, pipe):
    how = {"stdout": subprocess.PIPE, "pipesize": 4096}
    daemon = Daemon(tmp_path, command=command, **how)
    with daemon.process.stdout as output:
        try:
            port = int(until(lambda: re.search(rb"listening on \S+:(\d+)", output.readline()))[1])
            until(lambda: b"is ready" in output.readline())
            if pipe == "closed":
                output.close()
            for _ in range(10):
                finish(pair(lambda: Peer.to(port)))
            assert daemon.stop() == 0
            assert daemon.log() == ""
        finally:
            daemon.kill()


@pytest.fixture
def stepped(start, tmp_path):
    """A daemon with one second a move, and a function that offsets its wall clock."""
    file = tmp_path / "step"
    file.write_bytes(bytes(1000))
    daemon = start("--move-timeout", 1, command=(sys.executable, "-c", STEPPED, "serve"))
    return daemon, lambda seconds: os.truncate(file, 1000 + seconds)


def test_neither_a_wall_clock_jump_nor_sigstop_costs_a_player_time(stepped):
    daemon, offset = stepped
    players = daemon.pair()
    offset(600)
    daemon.process.send_signal(signal.SIGSTOP)
    time.sleep(1.1)
    daemon.process.send_signal(signal.SIGCONT)
    finish(players)
    assert daemon.logged("Ada beats Ben")


def test_a_wall_clock_set_back_changes_timestamps_but_not_timeouts(stepped):
    daemon, offset = stepped
    _, ben = daemon.pair()
    offset(-600)
    assert ben.expect(rb"OVER\|2\|.*Forfeit")
    # A batch of lines has the time of its first, so take a line from after the forfeit's batch.
    daemon.logged("game 1: Ben")
    daemon.connect().open("Cy")
    stamp = daemon.logged(r"(\S+) .* is Cy")[1]
    logged = time.mktime(time.strptime(stamp[:19], "%Y-%m-%dT%H:%M:%S"))
    assert abs(logged + 600 - time.time()) < 100
