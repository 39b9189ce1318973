import re
import signal
import subprocess

import pytest

from nimd.cli.shell import complaint
from tests.cli.terminals import saying
from tests.daemons import NIMD, PATIENCE, free_port, nimd

HOST = "127.0.0.1"
TALKERS = [
    ("play", "Ada"),
    ("play", "Ada", "--protocol=hello"),
    ("play", "Ada", "--protocol=ttt"),
    ("shell",),
    ("bot",),
]


def scripted(script, *arguments):
    process = subprocess.Popen(
        [*NIMD, *map(str, arguments)], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    process.stdin.write(script)
    process.stdin.close()
    return process


def output(process):
    assert process.wait(PATIENCE) == 0
    with process.stdout:
        return process.stdout.read().decode()


@pytest.mark.parametrize(
    ("protocol", "first", "second"),
    [
        ("ngp", b"x\n6 1\n1 2\nhint\n1 1\n3, 5\n5 9\n", b"\xef\xbb\xbf2 3\r\n4\t7\r\nQUIT\r\n"),
        ("hello", b"1 3\n3 5\nn\n", b"2 4"),
        ("ttt", b"1 1\n1 2\n1 3\n", b"1 1\n2 1\n2 2\n"),
    ],
)
def test_two_scripts_play_a_whole_game(start, protocol, first, second):
    daemon = start("--hello-port", 0, "--ttt-port", 0)
    where = (HOST, daemon.port(protocol))
    ada = scripted(first, "play", *where, "Ada", "--protocol", protocol)
    daemon.logged("is Ada")
    ben = scripted(second, "play", *where, "Ben", "--protocol", protocol, "--trace")
    ada, ben = output(ada), output(ben)
    assert "You win!" in ada and "You lose." in ben and "\x1b" not in ada + ben
    assert re.search(r"^> .*Ben.*\n< ", ben, re.MULTILINE)
    assert "refused" not in daemon.log()


def test_a_draw_is_offered_declined_and_agreed(start):
    daemon = start("--ttt-port", 0)
    where = (HOST, daemon.port("ttt"))
    ada = scripted(b"2 2\nreject\n3 3\naccept\n", "play", *where, "Ada", "--protocol=ttt")
    daemon.logged("is Ada")
    ben = daemon.connect("ttt").send(b"PLAY|4|Ben|")
    ben.expect(b"MOVD")
    for _ in range(2):
        ben.send(b"DRAW|2|S|").expect(rb"DRAW\|2\|R\|")
    ben.send(b"MOVE|6|O|1,1|").expect(rb"X\|3,3")
    ben.send(b"DRAW|2|S|").expect(b"Both players declared")
    assert "It is a draw." in output(ada)


@pytest.mark.parametrize("key", [b"\x03", b"\x04", b"quit\r"])
def test_news_does_not_spoil_a_half_typed_line(start, terminal, key):
    daemon = start()
    ben = daemon.connect().open("Ben")
    ben.expect(b"WAIT")
    ada = terminal("play", HOST, daemon.port(), "Ada").expect(b"Ben is to move")
    ada.type(b"4 ").expect(b"4")
    ben.send(b"0|09|MOVE|4|9|")
    ada.expect(b"Ben takes 9 from pile 5.*PILE COUNT> 4").type(b"7\r")
    ben.expect(rb"PLAY\|1\|1 3 5 0 0\|")
    ada.expect(b"Ben is to move").type(b"2 ").expect(b"2")
    ben.close()
    ada.expect(b"You win!.*y/n> 2").type(b"y\r").expect(b"Waiting.*>")
    assert ada.type(key).status() == 0 and b"Traceback" not in ada.shown


def test_the_shell_completes_remembers_and_shows_news_unasked(start, terminal):
    daemon = start("--nim3-port", 0)
    shell = terminal("shell", HOST, daemon.port("nim3"), NO_COLOR="1").expect(b"nim>")
    shell.type(b"login ada\r").expect(b"Hello, ada.*ada>")
    shell.type(b"play bot.p\t").expect(b"erfect").type(b"\r").expect(b"ada vs. bot.perfect.*ada>")
    shell.type(b"remove 1 1\r").expect(b"bot.perfect takes.*ada>")
    shell.type(b"\x1b[A").expect(b"remove 1 1")
    daemon.process.terminate()
    daemon.logged("stopping")
    daemon.process.terminate()
    assert shell.expect(b"nimd: .*shutting down").status() == 1
    assert b"[36m" not in shell.shown


def test_the_shell_runs_a_script(start):
    daemon = start("--nim3-port", 0)
    script = b"help\ngames\nremove 1 1\nLOGIN ada\nplay bot.easy 3\ngames\nresign\ntop\n"
    said = output(scripted(script, "shell", HOST, daemon.port("nim3")))
    wanted = "unobserve ID.*No games.*405.*Hello.*Best of 3.*1 - ada vs.*resigned.*rated.*Goodbye"
    assert re.search(wanted, said, re.DOTALL)


@pytest.mark.parametrize(
    "line",
    [
        *("jump", "login", "login a b", "login zoë", "login " + "x" * 33, "who 1", "play a 2"),
        *("play a 11", "remove 1", "remove 0 1", "remove x 1", "remove -1 1", "observe ٣"),
    ],
)
def test_the_shell_checks_before_sending(line):
    command, *given = line.split()
    assert complaint(command, given)


def test_bots_keep_a_tally_even_when_interrupted(start):
    daemon = start()
    endless = scripted(b"", "bot", HOST, daemon.port(), "--name=Ada", "--games=0", "--level=easy")
    done = nimd("bot", HOST, daemon.port(), "--name=Ben", "--games=3")
    assert re.search(r"Ben played 3 games: \d won, \d lost.\n$", done.stdout)
    daemon.logged(r"(?s)(is Ada.*){4}")
    endless.send_signal(signal.SIGINT)
    assert "Ada played 3 games" in output(endless)


@pytest.mark.parametrize("talker", TALKERS, ids=" ".join)
@pytest.mark.parametrize("said", [None, b"", b"\x1b[2J[bold]\n\n"])
def test_a_bad_server_is_one_line_and_status_1(talker, said):
    def talk(port):
        return nimd(talker[0], HOST, port, *talker[1:], stdin=subprocess.DEVNULL)

    if said is None:
        done = talk(free_port())
    else:
        with saying(said) as port:
            done = talk(port)
    assert done.returncode == 1 and re.fullmatch("nimd: [^\x1b\n]*\n", done.stderr)


def test_a_servers_text_stays_text():
    with saying(b"0|05|WAIT|0|19|NAME|2|\x1b[2J[red]x\n|0|09|PLAY|1|1|0|10|OVER|1|0||") as port:
        said = nimd("play", HOST, port, "Ada", input="").stdout
    assert r"You are playing \x1b[2J[red]x\n." in said and "You lose." in said


@pytest.mark.parametrize("name", ["", "a|b", "x" * 100, "a\nb"])
def test_a_name_that_cannot_be_sent_is_wrong_usage(run, name):
    status, _, error = run("play", HOST, 1, name)
    assert (status, error.count("\n")) == (2, 1)
