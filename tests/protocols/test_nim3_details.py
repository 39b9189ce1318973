"""NIM/3.0's timing and limits, and how it meets the other protocols."""

import re

import pytest
from twisted.internet.defer import Deferred

from nimd.core.challenges import COOLDOWN_SECONDS
from nimd.games import choose_move
from nimd.protocols.limits import Disconnect
from nimd.protocols.nim3 import bodies
from nimd.protocols.nim3.outbox import GAP_SECONDS
from tests.daemons import SHORT_GAME


def statuses(client):
    return [response.status for response in client.responses()]


def play_out(*players):
    """Best play until the current game ends; returns the last response."""
    match = players[0].protocol.match
    while True:
        [mover] = [player for player in players if player.protocol.seat == match.turn]
        pile, count = choose_move(match.position)
        if (response := mover.ask(f"REMOVE {count} {pile + 1}")).status != 200:
            return response


def test_the_follow_up_comes_50_ms_after_a_300_and_later_requests_keep_their_order(world):
    ada, ben = world.pair("nim3")
    ada.ask("REMOVE 1 1")
    ben.send("REMOVE 1 2 NIM/3.0\n\nDANCE NIM/3.0\n\nBYE NIM/3.0\n\n").half_close()
    world.clock.advance(GAP_SECONDS - 0.001)
    assert statuses(ben) == [300]
    world.clock.advance(0.002)
    assert statuses(ben) == [200, 501, 202]
    assert ben.transport.disconnecting


def test_a_204_waits_for_both_the_gap_and_the_database(world):
    ada, ben = world.pair("nim3")
    ada.ask("REMOVE 1 1")
    world.recorder.slow = True
    ben.send("RESIGN NIM/3.0\n\nPLAY Ada NIM/3.0\n\n")
    world.clock.advance(GAP_SECONDS)
    assert statuses(ben) == [300]
    world.recorder.commit()
    world.clock.advance(0)
    assert statuses(ben) == [204]
    world.clock.advance(GAP_SECONDS)
    assert statuses(ben) == [203]
    assert re.search(r"Ben has resigned\.\nAda wins\.\nBen vs\. Ada", ada.hear())


@pytest.mark.parametrize(("method", "total"), [("WHO", 204), ("GAMES", 200)])
def test_a_long_list_fits_a_packet_and_counts_the_rest(world, method, total):
    for number in range(201):
        world.login(f"idle{number:028}")
    for number in range(400):
        world.seek("ngp", f"{number:é>36}")
    asker = world.connect("nim3").send(f"{method} NIM/3.0\n\n")
    assert len(asker.transport.value()) <= 4096
    *listed, last = asker.responses()[0].body.split("\n")
    assert last == f"... and {total - len(listed)} more"


def test_a_reader_who_falls_behind_loses_the_oldest_news_and_is_told():
    news = bodies.News()
    for number in range(bodies.MAX_NEWS + 5):
        news.add(f"{number:100}")
    packets = list(iter(news.take, ""))
    assert all(len(packet) < 4000 for packet in packets)
    notice, *items = "\n".join(packets).split("\n")
    assert "missed 5" in notice
    assert [*map(int, items)] == [*range(5, bodies.MAX_NEWS + 5)]


@pytest.fixture
def series(world):
    """The last response of each game in a best of three."""
    ada, ben = world.login("Ada"), world.login("Ben")
    assert ada.ask("PLAY Ben 3").status == 203
    return [play_out(ada, ben) for _ in range(3)]


def test_each_game_of_a_series_ends_with_204(world, series):
    assert [response.status for response in series] == [204] * 3
    assert not world.lobby.matches


def test_a_series_tells_the_score(series):
    assert series[1].body.endswith("Best of 3: Ada 1, Ben 1.")
    assert series[2].body.endswith("wins the series.")


def test_a_series_alternates_the_first_move(world, series):
    assert [result.players[0] for result in world.recorder.results] == ["Ada", "Ben", "Ada"]


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        *(("PLAY Ned 3", 401), ("PLAY Ned 1", 203), ("PLAY Tia", 401), ("PLAY bot.easy 9", 203)),
        *(("PLAY Ned 2", 400), ("PLAY Ned 11", 400), ("PLAY Ned x", 400), ("PING now", 400)),
        *(("LOGIN " + "x" * 40, 405), ("OBSERVE " + "9" * 8000, 404), ("PLAY " + "x" * 8000, 404)),
        *(("X" * 8000, 501), ("TOP", 200)),
    ],
    ids=lambda value: str(value)[:20],
)
def test_requests_at_the_edges(world, request_, status):
    world.seek("ngp", "Ned")
    world.seek("ttt", "Tia")
    ada = world.login("Ada")
    response = ada.ask(request_)
    assert response.status == status
    assert 0 < len(response.body) < 4000
    assert not ada.closed


def test_who_leaves_out_those_who_cannot_be_challenged(world):
    world.seek("ngp", "Ned O'Neil")
    world.seek("hello", "Hal")
    world.seek("ttt", "Tia")
    assert world.login("Ada").ask("WHO").body == "bot.easy\nbot.medium\nbot.perfect\nHal"


def test_challenging_a_waiting_player_says_who_moves_first(world):
    world.seek("ngp", "Ned")
    assert "Ned was waiting" in world.login("Ada").ask("PLAY Ned").body


def test_tic_tac_toe_can_be_observed(world):
    ada, ben = world.pair("ttt")
    observer = world.connect("nim3")
    assert observer.ask("OBSERVE 1").status == 200
    ada.send("MOVE|6|X|2,2|DRAW|2|S|")
    ben.send("DRAW|2|A|")
    assert re.search(r"Ada marks row 2, column 2\n.*2  \. X \..*draw", observer.hear(), re.DOTALL)


def test_a_result_that_was_not_fetched_goes_out_with_the_shutdown_notice(world):
    ada, ben = world.pair("nim3")
    world.lobby.close()
    assert ada.ask("RESIGN").status == 204
    world.clock.advance(GAP_SECONDS)
    [notice] = ben.responses()
    assert notice.status == 503
    assert "Ben wins." in notice.body


def test_challenging_and_resigning_in_a_loop_leaves_the_opponent_a_turn(world):
    victim, pest = world.login("victim"), world.login("pest")
    world.recorder.slow = True
    pest.send("PLAY victim NIM/3.0\n\nRESIGN NIM/3.0\n\n" * 50)
    victim.send("PING NIM/3.0\n\n")
    world.recorder.commit()
    world.clock.advance(0)
    assert "pest has resigned" in victim.responses()[0].body
    assert len(world.recorder.results) == 1


def test_a_shutdown_after_bye_sends_no_503(world):
    ada, ben = world.pair("nim3")
    ada.ask("REMOVE 1 1")
    ben.send("BYE NIM/3.0\n\n")
    ben.protocol.disconnect(Disconnect.STOPPING)
    world.clock.advance(GAP_SECONDS)
    assert statuses(ben) == [300, 202]
    assert not world.lobby.stats.refusals


def test_no_answer_follows_a_503_that_is_waiting_for_its_gap(world):
    ada, ben = world.pair("nim3")
    ada.ask("REMOVE 1 1")
    leaders = Deferred()
    world.recorder.leaders = lambda game, limit: leaders
    ben.send("TOP NIM/3.0\n\n")
    ben.protocol.disconnect(Disconnect.STOPPING)
    leaders.callback([])
    world.clock.advance(GAP_SECONDS)
    assert statuses(ben) == [300, 503]
    assert ben.closed


def test_an_observer_sees_the_last_move_only_once_it_is_stored(world):
    players = world.pair("ngp")
    world.recorder.slow = True
    for number, move in enumerate(SHORT_GAME):
        players[number % 2].send(move)
    observer = world.connect("nim3")
    assert "size  0  0  0  0  9" in observer.ask("OBSERVE 1").body
    assert observer.hear() == ""
    world.recorder.commit()
    assert observer.hear().endswith("0  0  0  0  0\nAda wins.")


@pytest.fixture
def cooldown(world):
    """A player who has resigned a game that they were challenged to, and the challenger."""
    victim, pest = world.login("victim"), world.login("pest")
    assert pest.ask("PLAY victim").status == 203
    assert victim.ask("RESIGN").status == 204
    return victim, pest


def test_a_cooldown_refuses_the_challenger_until_it_expires(world, cooldown):
    _, pest = cooldown
    assert pest.ask("PLAY victim").status == 401
    world.clock.advance(COOLDOWN_SECONDS)
    assert pest.ask("PLAY victim").status == 203


def test_a_cooldown_hides_the_player_from_the_challenger_alone(world, cooldown):
    _, pest = cooldown
    assert "victim" not in pest.ask("WHO").body
    assert "victim" in world.login("friend").ask("WHO").body


def test_a_cooldown_outlasts_a_new_login_and_a_seek(world, cooldown):
    victim, pest = cooldown
    pest.leave()
    pest = world.login("pest")
    assert victim.ask("SEEK").status == 200
    assert pest.ask("PLAY victim").status == 401


@pytest.mark.parametrize("protocol", ["nim3", "ngp", "hello"])
def test_a_cooldown_outlasts_the_victims_reconnecting(world, protocol):
    victim, pest = world.seek(protocol, "victim"), world.login("pest")
    assert pest.ask("PLAY victim").status == 203
    victim.leave()
    world.seek(protocol, "victim")
    assert pest.ask("PLAY victim").status == 401


def test_a_long_request_that_trickles_in_is_slowed(world):
    client = world.connect("nim3").send("PING NIM/3.0\n" + "a:\n" * 2700 + "Content-Length: 50\n\n")
    for _ in range(50):
        client.send("x")
    assert client.take() == b""
    world.clock.pump([0.05] * 2)
    assert client.responses()[0].status == 200
