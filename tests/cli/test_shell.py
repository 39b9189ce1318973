"""`nimd shell`, with scripts, against a daemon in this process."""

import re

import pytest

from nimd.terminal.game_tracker import GameTracker
from nimd.terminal.prompt import normalise
from nimd.terminal.shell import read_command, usage_error
from tests.daemons import in_thread

HOST = "127.0.0.1"


@in_thread
def test_a_script_is_run(serve, command):
    daemon = serve("--nim3-port", 0)
    script = "help\ngames\n# Now play.\nLOGIN ada\nplay bot.easy 3\ngames\nresign\nboard\ntop\n"
    shell = command("shell", HOST, daemon.port("nim3"), script=script.encode("utf-16"))
    status, said, _ = shell.finish()
    wanted = "unobserve ID.*No games.*Hello.*Best of 3.*1 - ada vs.*resigned.*neither.*rated.*Goodb"
    assert status == 0
    assert re.search(wanted, said, re.DOTALL)


@pytest.mark.parametrize(
    ("line", "error"),
    [(b"remove 1 1", r"Refused \(405\)"), (b"jump", "There is no command"), (b"unseek", "You are")],
)
@in_thread
def test_a_refused_line_stops_a_script(serve, command, line, error):
    daemon = serve("--nim3-port", 0)
    shell = command("shell", HOST, daemon.port("nim3"), script=b"who\n\n%b\nlogin ada" % line)
    status, said, errors = shell.finish()
    assert status == 1
    assert re.fullmatch(f"nimd: line 3: {error}.*\n", errors)
    assert "Hello" not in said


@in_thread
def test_a_scripts_moves_wait_their_turn_and_the_board_is_shown_again(serve, command):
    daemon = serve("--nim3-port", 0)
    ben = daemon.connect().open("Ben")
    ben.expect(b"WAIT")
    script = b"login ada\nseek\ntake 9 from 5\n4,6\nboard\n"
    shell = command("shell", HOST, daemon.port("nim3"), script=script)
    for pile in range(2):
        ben.expect(rb"PLAY\|1\|")
        ben.send(b"0|09|MOVE|%d|1|" % pile)
    status, said, _ = shell.finish()
    assert status == 0
    assert "Ben vs. ada\nset   1  2  3  4  5\nsize  0  2  5  1  0\nBen is to move.\n" in said


@in_thread
def test_unseek_leaves_the_queue_and_keeps_the_name_and_what_is_observed(serve, command):
    daemon = serve("--nim3-port", 0)
    daemon.pair("Cy", "Di")
    script = b"login ada\nobserve 1\nseek\nunseek\nseek\nunseek\nboard\nunobserve 1\nboard\n"
    status, said, _ = command("shell", HOST, daemon.port("nim3"), script=script).finish()
    assert status == 0
    assert re.search("(?s)(stopped seeking.*){2}Cy vs. Di.*neither", said)


def test_boards_follow_several_games_in_one_stream_of_news():
    boards = GameTracker()
    boards.read(
        "a vs. b\nset   1  2\nsize  4  1\nb is to move.\n"
        "c d vs. e\n   1 2 3\n1  . . .\n2  . . .\n3  . . .\nc d is to move.\n"
        "b takes 2 from set 1\n      2  1\n"
        "c d marks row 1, column 1\n   1 2 3\n1  X . .\n2  . . .\n3  . . ."
    )
    assert boards.of("a").lines() == ["a vs. b", "set   1  2", "size  2  1", "a is to move."]
    assert boards.of("e").lines()[2::3] == ["1  X . .", "e is to move."]
    boards.read("a has resigned.\nb wins.\nc d and e draw.")
    assert not list(boards)


@pytest.mark.parametrize(
    "line", ["remove 9 5", "REMOVE 9,5", "remove \uff19 \uff15", "take 9 from 5", "5 9", "5,9"]
)
def test_a_move_is_taken_in_the_shells_form_and_in_plays(line):
    assert read_command(normalise(line)) == ("remove", ["9", "5"])


def test_a_command_is_checked_before_it_is_sent():
    for line in (
        *("jump", "login", "login a b", "login zoë", "login " + "x" * 33, "who 1", "play a 2"),
        *("play a 11", "remove 1", "remove 0 1", "remove x 1", "remove -1 1", "observe ٣"),
        "take 1 1",
    ):
        assert usage_error(*read_command(line)), line
