import json
import os
import re
import signal
import socket
import subprocess
from contextlib import closing

import pytest

from tests.daemons import NIMD, PATIENCE, TWISTD, Daemon, Peer, finish, free_port, nimd, pair, until

SHUTTING_DOWN = b"0|22|FAIL|41 Shutting Down|"
each_command = pytest.mark.parametrize("command", [(*TWISTD, "nimd"), (*NIMD, "serve")])


def outcomes():
    return [(row["winner"], row["reason"]) for row in json.loads(nimd("history", "--json").stdout)]


@each_command
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_tells_the_waiting_and_lets_games_finish(start, command, number):
    daemon = start(command=command)
    players, waiting = daemon.pair(), daemon.connect().open("Cy")
    waiting.expect(rb"WAIT\|")
    daemon.process.send_signal(number)
    assert waiting.rest() == SHUTTING_DOWN
    finish(players)
    assert daemon.process.wait(PATIENCE) == 0
    assert outcomes() == [("Ada", "last-stone")]
    assert re.search("Ada beats Ben.*stopped", daemon.log(), re.DOTALL)


@each_command
@pytest.mark.parametrize("seconds", [0.1, 600])
def test_the_drain_timeout_or_a_second_signal_aborts_games(start, command, seconds):
    daemon = start("--drain-timeout", seconds, command=command)
    players = daemon.pair()
    daemon.process.terminate()
    if seconds == 600:
        daemon.logged("stopping")
        with pytest.raises(ConnectionRefusedError):
            daemon.connect()
        daemon.process.terminate()
    assert [player.rest() for player in players] == [SHUTTING_DOWN] * 2
    assert daemon.process.wait(PATIENCE) == 0
    assert outcomes() == [(None, "aborted")]


@each_command
@pytest.mark.parametrize("pipe", ["closed", "never read"])
def test_a_bad_log_pipe_stops_neither_play_nor_the_exit(tmp_path, command, pipe):
    port = free_port()
    daemon = Daemon(tmp_path, "--port", port, command=command, stdout=subprocess.PIPE)
    with daemon.process.stdout as output:
        try:
            until(lambda: b"is ready" in output.readline())
            if pipe == "closed":
                output.close()
            for _ in range(150):
                finish(pair(lambda: Peer.to(port)))
            assert daemon.stop() == 0 and daemon.log() == ""
        finally:
            daemon.kill()


def test_systemd_hands_over_a_socket_that_outlives_a_restart_and_is_told_each_state(
    start, tmp_path
):
    listener = socket.create_server(("127.0.0.1", 0))
    notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    notices.bind(str(tmp_path / "notify"))
    notices.settimeout(PATIENCE)
    environment = os.environ | {
        "NOTIFY_SOCKET": str(tmp_path / "notify"),
        "WATCHDOG_USEC": "90000",
        "LISTEN_FDS": "1",
        "LISTEN_FDNAMES": "ngp",
    }
    # What systemd does: the socket is descriptor 3, and standard output is the journal.
    script = 'export LISTEN_PID=$$ JOURNAL_STREAM=$(stat -Lc %d:%i /proc/$$/fd/1); exec "$@" 3<&0'
    with listener, notices:
        for _ in range(2):
            with closing(Peer.to(listener.getsockname()[1]).open("Ada")) as early:
                daemon = start(
                    *("--port", "systemd:domain=INET:name=ngp"),
                    command=("sh", "-c", script, "sh", *NIMD, "serve"),
                    env=environment,
                    stdin=listener,
                )
                early.expect(b"WAIT")
            assert [notices.recv(99) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1"] * 2]
            daemon.process.terminate()
            until(lambda: notices.recv(99) == b"STOPPING=1")
            assert daemon.process.wait(PATIENCE) == 0
            assert all(line.startswith("<6>") for line in daemon.log().splitlines())
            notices.sendto(b"end", notices.getsockname())
            until(lambda: notices.recv(99) == b"end")
