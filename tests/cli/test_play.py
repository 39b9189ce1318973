"""`nimd play`, with scripts, against a daemon in this process."""

import re

import pytest

from nimd.console.addresses import read_address
from nimd.console.arguments import Parser, WrongUsage
from nimd.terminal import play
from nimd.terminal.prompt import normalise, read_nim_move
from tests.cli.terminals import scripted_server
from tests.daemons import in_thread

HOST = "127.0.0.1"
#: Ada is to move on a board of five piles.
OPENING = b"0|05|WAIT|0|11|NAME|1|Ben|0|17|PLAY|1|9 2 9 4 1|"


@pytest.fixture(autouse=True)
def short_grace(monkeypatch):
    monkeypatch.setattr(play, "SCRIPT_GRACE_SECONDS", 0.05)


def where(daemon, protocol="ngp"):
    return f"{HOST}:{daemon.port(protocol)}", "--protocol", protocol.upper()


@pytest.mark.parametrize(
    ("protocol", "first", "second"),
    [
        (
            "ngp",
            "# Ada\r\rhint\r1,1 # one\rboard\r\uff13\u3000\uff15\rTake 9 from 5\r".encode("utf-16"),
            b"\xef\xbb\xbf2 3\r\n4\t7\r\nN\r\n",
        ),
        ("hello", b"1 3\n3 5\nn\n", b"2 4\nn"),
        ("ttt", b"1 1\n1 2\n1 3\n3 3\n", b"2 1\n2 2\nn\n"),
    ],
    ids=["ngp", "hello", "ttt"],
)
@in_thread
def test_two_scripts_play_a_whole_game(serve, command, protocol, first, second):
    daemon = serve("--hello-port", 0, "--ttt-port", 0)
    ada = command("play", *where(daemon, protocol), "Ada", script=first)
    daemon.logged("is Ada")
    ben = command("play", *where(daemon, protocol), "Ben", "--trace", script=second)
    assert ada.status() == 0
    status, said, _ = ben.finish()
    assert status == 0
    assert "You win!" in said
    assert "You lose." in said
    assert "\x1b" not in said
    assert re.search(r"^> [^\n]*Ben.*^< ", said, re.MULTILINE | re.DOTALL)
    assert not re.search("refused|forfeit", daemon.log())


@pytest.mark.parametrize(
    ("script", "error"),
    [
        (b"# note\n\n6 1\n1 1\n", "line 3: There is no pile 6"),
        (b"help\r1 2\r1 1\r", "line 2: Pile 1 holds 1"),
        (b"jump\n1 1\n", "line 1: 'jump' is not a move. Type PILE COUNT"),
        (b"resign\n", "line 1: This protocol has no way to resign"),
        (b"# a long first line\n1\0 1\n", "line 2 is not text"),
    ],
)
@pytest.mark.slow
@in_thread
def test_a_refused_line_stops_a_script(serve, command, script, error):
    daemon = serve()
    ada = command("play", *where(daemon), "Ada", script=script)
    daemon.logged("is Ada")
    daemon.connect().open("Ben")
    status, _, errors = ada.finish()
    assert status == 1
    assert re.fullmatch(f"nimd: {error}.*\n", errors)
    assert "takes" not in daemon.log()


@in_thread
def test_a_servers_refusal_falls_on_the_line_that_earned_it(command):
    with scripted_server(OPENING, b"0|17|FAIL|33 Quantity|") as port:
        status, _, errors = command("play", HOST, port, "Ada", script=b"\n1 9\n2 2\n").finish()
    assert status == 1
    assert re.fullmatch(r"nimd: line 2: Refused: .*\(33 Quantity\).\n", errors)


@in_thread
def test_a_scripts_move_that_crosses_a_draw_offer_is_made_again(command):
    begin, crossing = b"WAIT|0|BEGN|6|X|Ben|", b"DRAW|2|S|INVL|17|!Protocol error.|"
    with scripted_server(begin, crossing, b"OVER|27|W|One player has resigned.|") as port:
        arguments = "play", HOST, port, "Ada", "--protocol=ttt", "--trace"
        status, said, _ = command(*arguments, script=b"2 2\n1 1\n").finish()
    sent = re.findall("^> (.*)", said, re.MULTILINE)
    assert status == 0
    assert sent[1:] == ["MOVE|6|X|2,2|", "DRAW|2|R|", "MOVE|6|X|2,2|"]


@in_thread
def test_a_draw_is_offered_declined_and_agreed(serve, command):
    daemon = serve("--ttt-port", 0)
    ada = command("play", *where(daemon, "ttt"), "Ada", script=b"2 2\nreject\n3 3\naccept\nn")
    daemon.logged("is Ada")
    ben = daemon.connect("ttt").send(b"PLAY|4|Ben|")
    ben.expect(b"MOVD")
    for _ in range(2):
        ben.send(b"DRAW|2|S|").expect(rb"DRAW\|2\|R\|")
    ben.send(b"MOVE|6|O|1,1|").expect(rb"X\|3,3")
    ben.send(b"DRAW|2|S|").expect(b"Both players declared")
    assert "It is a draw." in ada.finish()[1]


@in_thread
def test_a_servers_text_stays_text(command):
    with scripted_server(
        b"0|05|WAIT|0|19|NAME|2|\x1b[2J[red]x\n|0|09|PLAY|1|1|0|10|OVER|1|0||"
    ) as port:
        _, said, _ = command("play", HOST, port, "Ada").finish()
    assert r"You are playing \x1b[2J[red]x\n." in said
    assert "You lose." in said


@pytest.mark.parametrize("name", [[""], ["a|b"], ["x" * 100], ["a\nb"], []])
def test_a_name_that_cannot_be_sent_is_wrong_usage(run, monkeypatch, name):
    monkeypatch.setattr("os.isatty", lambda descriptor: False)
    status, _, error = run("play", HOST, 1, *name)
    assert (status, error.count("\n")) == (2, 1)
    assert "NAME" in error


@pytest.mark.parametrize(
    ("words", "host", "port", "rest"),
    [
        ("club", "club", 5000, []),
        ("club Ada", "club", 5000, ["Ada"]),
        ("club 7", "club", 7, []),
        ("club 7 42", "club", 7, ["42"]),
        ("club:7 42", "club", 7, ["42"]),
        ("club\uff1a\uff17", "club", 7, []),
        ("::1 7 Ada", "::1", 7, ["Ada"]),
        ("[::1]:7", "::1", 7, []),
        ("[::1] Ada", "::1", 5000, ["Ada"]),
        ("http://club:7/#play", "club", 7, []),
        ("7 Ada", "localhost", 7, ["Ada"]),
    ],
)
def test_an_address_is_read_as_people_write_it(words, host, port, rest):
    assert read_address(Parser(), words.split(), 5000, spare=1) == ((host, port), rest)


@pytest.mark.parametrize(
    "words", ["club:x", "club:0", "club 70000", "club 5oo Ada", "club:7 7 Ada"]
)
def test_a_port_that_is_none_is_wrong_usage(words):
    with pytest.raises(WrongUsage, match=r"(?i)port"):
        read_address(Parser(), words.split(), 5000, spare=1)


def test_a_move_is_read_as_people_write_it():
    for line in (
        *("5 9", " 5,9 ", "5 , 9", "(5, 9)", "5;9;", '"5","9"', "\uff15\uff0c\uff19", "5\xa09"),
        *("take 9 from 5", "Take 9 stones from pile 5.", "remove 9 from set 5 # all", "\u200b5 9"),
    ):
        assert read_nim_move(normalise(line)) == (5, 9), line
    for line in ("59", "5 9 1", "5.9", "take 9 5", "take 9 from", "take 1,9 from 5", "# 5 9"):
        assert read_nim_move(normalise(line)) is None, line


@in_thread
def test_the_rule_and_the_hints_are_those_of_the_game_that_is_given(command):
    with scripted_server(b"0|05|WAIT|0|11|NAME|1|Ben|0|11|PLAY|1|0 4|", b"") as port:
        playing = command("play", HOST, port, "Ada", "--game=misere", script=b"hint\nquit\n")
        _, said, _ = playing.finish()
    assert "the last stone loses" in said
    assert "Hint: try 2 3." in said


def test_only_ngp_takes_a_game(run):
    status, _, errors = run("play", HOST, "Ada", "--protocol=hello", "--game=misere")
    assert status == 2
    assert "only with --protocol ngp" in errors
