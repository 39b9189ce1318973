"""Where the process is the point: a real terminal, signals, and a standard output that fails."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.daemons import NIMD, PATIENCE, in_thread

pytestmark = pytest.mark.slow

HOST = "127.0.0.1"
#: `nimd`, on a wall clock that jumps ten minutes whenever it is read.
JUMPY = """
import itertools, sys, time
time.time = itertools.count(time.time(), 600).__next__
from nimd.cli import main
sys.exit(main())
"""


@pytest.mark.parametrize("key", [b"\x03", b"\x04"])
@in_thread
def test_news_does_not_spoil_a_half_typed_line(serve, terminal, key):
    daemon = serve()
    ben = daemon.connect().open("Ben")
    ben.expect(b"WAIT")
    ada = terminal("play", f"{HOST}:{daemon.port()}").expect(b"Your name: ")
    ada.type(b"A|a\r").expect(b"cannot contain.*Your name: ").type(b" Ada \r")
    ben.expect(rb"NAME\|1\|Ada\|")
    ada.expect(b"Ben is to move").type(b"4 ").expect(b"4")
    ben.send(b"0|09|MOVE|4|9|")
    ada.expect(b"Ben takes 9 from pile 5.*PILE COUNT> 4").type(b"8\r").expect(b"too many.*COUNT>")
    ada.type(b"4 7\r")
    ben.expect(rb"PLAY\|1\|1 3 5 0 0\|")
    ada.expect(b"Ben is to move").type(b"2 ").expect(b"2")
    ben.close()
    ada.expect(b"You win!.*y/n> 2").type(b"y\r").expect(b"Waiting.*>")
    assert ada.type(key).status() == 0
    assert b"Traceback" not in ada.shown


@in_thread
def test_the_shell_completes_remembers_and_shows_news_unasked(serve, terminal):
    daemon = serve("--nim3-port", 0)
    shell = terminal("shell", HOST, daemon.port("nim3"), NO_COLOR="1").expect(b"nim>")
    shell.type(b"login ada\r").expect(b"Hello, ada.*ada>")
    shell.type(b"play bot.p\t").expect(b"erfect").type(b"\r").expect(b"ada vs. bot.perfect.*ada>")
    shell.type(b"remove 1 1\r").expect(b"bot.perfect takes.*ada>")
    shell.type(b"\x1b[A").expect(b"remove 1 1")
    daemon.call(daemon.service.hurry)
    daemon.call(daemon.service.stopService)
    assert shell.expect(b"nimd: .*shutting down").status() == 1
    assert b"[36m" not in shell.shown


@in_thread
def test_a_bot_minds_no_wall_clock_and_ends_well_on_a_signal(serve):
    daemon = serve()
    arguments = [sys.executable, "-c", JUMPY, "bot", f"{HOST}:{daemon.port()}", "--games=0"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as bot:
        try:
            ben = daemon.connect().open("Ben")
            ben.expect(rb"PLAY\|")
            ben.close()
            assert bot.stdout.readline().startswith("Game 1: beat Ben.")
            bot.send_signal(signal.SIGINT)
            assert "played 1 game" in bot.communicate(timeout=PATIENCE)[0]
            assert bot.returncode == 0
        finally:
            bot.kill()


def written_to(output, *arguments):
    done = subprocess.run(
        [*NIMD, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=subprocess.PIPE,
        timeout=PATIENCE,
    )
    return done.returncode, done.stderr


def commands(daemon):
    """One that fails as it exits, one as it prints help, and one inside the reactor."""
    return [("history", "--csv"), ("bot", "--help"), ("play", HOST, daemon.port(), "A", "--trace")]


@in_thread
def test_a_reader_who_has_had_enough_is_no_error(serve):
    reading, writing = os.pipe()
    os.close(reading)  # Before the command starts, so that its first write cannot win a race.
    with open(writing, "wb") as pipe:
        for arguments in commands(serve()):
            assert written_to(pipe, *arguments) == (0, b""), arguments


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@in_thread
def test_a_full_disk_is_one_line(serve):
    error = b"nimd: cannot write to standard output: No space left on device\n"
    with open("/dev/full", "wb") as full:
        for arguments in commands(serve()):
            assert written_to(full, *arguments) == (1, error), arguments
