import json
import re
import signal
import subprocess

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
