"""`nimd bot`, against a daemon in this process."""

import re

import pytest

from nimd.games import Nim
from nimd.terminal import bot
from tests.cli.terminals import scripted_server
from tests.core.test_keys import KEY
from tests.daemons import free_port, in_thread

pytestmark = pytest.mark.slow

HOST = "127.0.0.1"


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(bot, "FIRST_PAUSE_SECONDS", 0.01)


@in_thread
def test_bots_keep_a_tally_even_when_interrupted(serve, command):
    daemon = serve()
    endless = command("bot", HOST, daemon.port(), "--name=Ada", "--games=0", "--level=EASY")
    assert command("bot", f"{HOST}:{daemon.port()}", "--name=Ben", "--games=3").status() == 0
    daemon.logged(r"(?s)(is Ada.*){4}")
    status, said, _ = endless.interrupt().finish()
    assert status == 0
    assert re.search(r"(?s)Ben played 3 games: \d won, \d lost.\n.*Ada played 3 games", said)


@pytest.mark.parametrize(("level", "is_alike"), [("perfect", True), ("medium", False)])
def test_only_perfect_bots_all_choose_the_same_move(level, is_alike):
    copies = [bot.Bot(None, None, "Ada", level, 1, False, Nim) for _ in range(50)]
    assert (len({copy.choose(Nim((3, 5, 7))) for copy in copies}) == 1) == is_alike


@in_thread
def test_a_trace_has_the_bytes_both_ways_and_no_key(command, monkeypatch):
    monkeypatch.setenv("NIMD_KEY", KEY)
    with scripted_server(b"0|05|WAIT|\r\n") as port:
        _, output, _ = command("bot", HOST, port, "--trace").finish()
    assert output.splitlines() == ["> 0|30|OPEN|[a key]|", r"< 0|05|WAIT|\r\n"]


@in_thread
def test_a_looping_bot_outlasts_a_stop_and_a_start(serve, command):
    port = free_port()
    daemon = serve("--port", port)
    ada = command("bot", HOST, port, "--name=Ada", "--games=2")
    daemon.logged("is Ada")
    daemon.call(daemon.service.stopService)
    serve("--port", port)
    assert command("bot", HOST, port, "--name=Ben", "--games=2").status() == 0
    status, said, _ = ada.finish()
    assert status == 0
    assert said.count("Reconnecting") == 1
    assert "Ada played 2 games" in said


@pytest.mark.parametrize(
    ("games", "said", "error"),
    [
        (0, b"0|05|WAIT|0|24|FAIL|22 Already Playing|", "name is in use"),
        (0, b"0|20|FAIL|40 Server Full|", "is full"),
        (1, b"0|05|WAIT|", "hung up"),
    ],
    ids=["refused", "never let in", "one game"],
)
@in_thread
def test_a_bot_does_not_always_reconnect(command, games, said, error):
    with scripted_server(said) as port:
        status, output, errors = command("bot", HOST, port, "--games", games).finish()
    assert (status, output) == (1, "")
    assert error in errors


@in_thread
def test_a_bot_with_no_more_games_is_done(command):
    with scripted_server(b"0|22|FAIL|44 No More Games|") as port:
        status, output, errors = command("bot", HOST, port, "--games=0").finish()
    assert (status, errors) == (0, "")
    assert "no more games" in output


@pytest.mark.parametrize(("game", "move"), [("nim", b"MOVE|1|4|"), ("Misère", b"MOVE|1|3|")])
@in_thread
def test_a_bot_plays_by_the_rule_that_it_is_given(command, game, move):
    with scripted_server(b"0|05|WAIT|0|11|NAME|1|Ben|0|11|PLAY|1|0 4|", b"") as port:
        _, output, _ = command("bot", HOST, port, "--game", game, "--trace").finish()
    assert move.decode() in output


@pytest.mark.parametrize(
    ("game", "winner", "advice"),
    [("nim", 1, []), ("nim", 2, ["misere"]), ("misere", 1, ["nim"]), ("misere", 2, [])],
)
@in_thread
def test_a_bot_says_when_it_has_the_wrong_rule(command, game, winner, advice):
    last_stone = b"0|05|WAIT|0|11|NAME|1|Ben|0|09|PLAY|1|1|"
    with scripted_server(last_stone, b"0|10|OVER|%d|0||" % winner) as port:
        _, output, _ = command("bot", HOST, port, "--game", game).finish()
    assert re.findall(r"give --game (\w+)", output) == advice


@in_thread
def test_a_bot_gives_up_on_a_server_that_stays_away(serve, command, monkeypatch):
    monkeypatch.setattr(bot, "RECONNECT_SECONDS", 0.02)
    daemon = serve()
    ada = command("bot", HOST, daemon.port(), "--name=Ada", "--games=0")
    daemon.logged("is Ada")
    daemon.call(daemon.service.stopService)
    status, _, errors = ada.finish()
    assert status == 1
    assert re.fullmatch("nimd: cannot reach .*; gave up after .*\n", errors)
