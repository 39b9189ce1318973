import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from wsproto import events

from nimd.core.player import Player, Terms
from nimd.games import Nim
from nimd.web import sessions, views
from nimd.web.sessions import REPLACED, RESUME_SECONDS
from nimd.web.visitor import Visitor
from tests.daemons import SHORT_GAME
from tests.web.pages import Page, opening, pass_time, response


@pytest.fixture
def site(site):
    """Sessions outlive their sockets, so they are given time to expire."""
    yield site
    for client in site.clients:
        client.leave()
    pass_time(site, RESUME_SECONDS + 1)


def against(site, protocol="ngp", board="nim"):
    page = Page(site, "Ada").do("seek", board=board, best_of=1)
    rival = site.seek(protocol, "Ben")
    assert b"Ada" in rival.take()
    return page, rival


@pytest.mark.parametrize(
    ("protocol", "board"), [("ngp", "nim"), ("hello", "heaps"), ("ttt", "tictactoe")]
)
def test_a_page_meets_each_protocols_queue(site, protocol, board):
    page, rival = against(site, protocol, board)
    page.do("move", first=1, second=1).do("resign")
    game = page.last("play")
    assert (game["winner"], game["reason"], len(game["moves"])) == ("Ben", "resigned", 1)
    assert rival.closed and not page.client.closed


def test_a_series_by_name_alternates_and_keeps_the_score(site):
    pages = [Page(site, "Ada"), Page(site, "Ben")]
    pages[0].do("challenge", name="Ben", board="tictactoe", best_of=3).do("offer")
    pages[1].do("answer", accept=True)
    *_, drawn, second = pages[1].take("play")
    assert (drawn["reason"], second["players"], second["seat"]) == ("agreed", ["Ben", "Ada"], 0)
    assert (second["series"]["played"], second["series"]["over"]) == (1, False)


def test_the_series_score_follows_the_players_when_they_swap_seats(site):
    pages = [Page(site, "Ada"), Page(site, "Ben").do("seek", board="heaps", best_of=3)]
    pages[0].do("seek", board="heaps", best_of=3)
    for page, pile in zip([*reversed(pages), pages[1]], range(3), strict=True):
        page.do("move", first=pile, second=pile + 3)
    second = pages[0].last("play")
    assert (second["players"], second["series"]["wins"]) == (["Ada", "Ben"], [0, 1])


def test_a_feed_stops_observing_when_its_last_page_goes(site):
    site.pair("ngp")
    pages = [Page(site).do("watch", id=1) for _ in range(2)]
    pages[0].client.leave()
    assert len(site.lobby.matches[1].audience) == 3
    pages[1].do("lobby")
    assert len(site.lobby.matches[1].audience) == 2


def test_a_player_who_waits_on_an_unlisted_board_breaks_no_page(site):
    player = Player()
    site.lobby.join(player, "Odd")
    site.lobby.seek(player, Terms(Nim((2, 2))))
    [waiting] = Page(site).last("lobby")["waiting"]
    assert (waiting["name"], waiting["board"]) == ("Odd", None)
    site.lobby.leave(player)


def test_a_wrong_websocket_version_is_told_the_right_one(site):
    refusal = response(site.connect("web").send(opening()[1].replace(b": 13", b": 8")))
    assert (refusal.status, refusal.headers["sec-websocket-version"]) == (426, "13")


def test_a_game_is_resumed_by_its_token_and_no_other(site):
    page, rival = against(site)
    page.do("move", first=0, second=1).client.leave()
    rival.send(SHORT_GAME[1])
    pass_time(site, RESUME_SECONDS - 1)
    back = Page(site).do("resume", token=page.token[:-1]).do("join", name="Ada")
    assert len(back.take("refused")) == 2 and not back.take("play")
    assert back.do("resume", token=page.token).last("play")["position"] == [0, 0, 5, 7, 9]
    pass_time(site, 2)
    assert not rival.closed


def test_a_game_that_is_not_resumed_is_forfeited(site):
    page, rival = against(site)
    page.client.leave()
    site.clock.advance(RESUME_SECONDS)
    assert rival.take().endswith(b"OVER|2|1 3 5 7 9|Forfeit|")
    assert Page(site).do("resume", token=page.token).take("refused")


def test_a_result_that_came_during_a_drop_is_shown_afterwards(site):
    page, rival = against(site)
    page.client.leave()
    rival.leave()
    assert site.login("cy").ask("PLAY Ada").status == 401
    assert Page(site).do("resume", token=page.token).last("play")["winner"] == "Ada"


def test_the_newer_of_two_pages_gets_the_session(site):
    older, rival = against(site)
    newer = Page(site).do("resume", token=older.token)
    older.take()
    older.client.leave()
    newer.do("move", first=0, second=1)
    assert older.closed_with == REPLACED and b"PLAY|2|" in rival.take()


def test_a_page_that_drops_while_waiting_is_not_matched_and_frees_its_name(site):
    Page(site, "Ada").do("seek", board="nim", best_of=1).client.leave()
    assert site.seek("ngp", "Ada").take() == b"0|05|WAIT|"


def test_sessions_without_a_page_are_limited(site, monkeypatch):
    monkeypatch.setattr(sessions, "MAX_DETACHED", 1)
    for name in ("Ada", "Ben"):
        Page(site, name).do("challenge", name="bot.easy", board="nim", best_of=1).client.leave()
    assert list(site.lobby.players) == ["Ada"]


def test_a_new_name_frees_the_old_only_if_it_is_accepted(site):
    page = Page(site, "Ada").do("join", name="bot.easy")
    assert list(site.lobby.players) == ["Ada"]
    page.do("join", name="Zoe\u0308")
    assert list(site.lobby.players) == ["Zoë"]


def test_spectators_share_one_watcher_and_get_changes_gathered(site):
    pair = site.pair("ngp")
    pages = [Page(site).do("watch", id=1) for _ in range(150)]
    assert len(site.lobby.matches[1].audience) == 3
    for number, move in enumerate(SHORT_GAME):
        pair[number % 2].send(move)
    pass_time(site, 0.2)
    assert all([game["ended"] is None for game in p.take("watch")] == [True, False] for p in pages)


def test_a_result_is_not_shown_before_it_is_stored(site):
    page, _ = against(site)
    spectator = Page(site).do("watch", id=1)
    site.worker.stuck = True
    page.do("resign")
    pass_time(site, 0.5)
    assert page.last("play")["ended"] is spectator.last("watch")["ended"] is None
    site.worker.finish()
    assert page.last("play")["winner"] == "Ben"


def test_the_lobby_is_sent_only_when_changed_and_is_capped(site):
    page = Page(site)
    page.take("lobby")
    for number in range(101):
        site.seek("ngp", f"player {number}")
    pass_time(site, 3)
    [lobby] = page.take("lobby")
    assert (lobby["live"], len(lobby["games"])) == (50, views.MAX_GAMES_SHOWN)
    assert lobby["waiting"] == [{"name": "player 100", "via": "ngp", "board": "nim", "best_of": 1}]


def test_a_page_that_does_not_read_or_answer_pings_is_cut_off(site):
    slow, deaf, alive = Page(site), Page(site), Page(site)
    slow.client.transport.producer.pauseProducing()
    assert slow.client.transport.disconnected
    for _ in range(6):
        pass_time(site, 10)
        alive.send(events.Pong())
    assert deaf.client.transport.disconnected and not alive.client.closed


@pytest.mark.parametrize(
    ("origin", "forwarded", "status"),
    [
        ("http://nim.example:8080", None, 101),
        ("https://front.example", "front.example", 101),
        ("https://front.example:8443", "front.example", 101),
        *((origin, None, 403) for origin in ("http://nim.example", "null", "http://[", "")),
        ("http://nim.example.other.example:8080", None, 403),
    ],
)
def test_only_this_sites_pages_may_connect(site, origin, forwarded, status):
    headers = [("Origin", origin), *([("X-Forwarded-Host", forwarded)] if forwarded else [])]
    assert int(site.connect("web").send(opening(*headers)[1]).take().split()[1]) == status


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (b"\x81\xff" + (2**40).to_bytes(8) + bytes(4) + b"x" * 2000, 1009),
        (b"\x01\x80\0\0\0\0" + (b"\x00\xe4\0\0\0\0" + b"x" * 100) * 11, 1009),
        (b"\x82\x81\0\0\0\0x", 1003),
        (b"\x81\x01x", 1002),
        (b"\x81\x81\0\0\0\0\xff", 1007),
        (b"\x88\x82\0\0\0\0\x03\xe8", 1000),
    ],
    ids=["endless", "in pieces", "binary", "unmasked", "not UTF-8", "close"],
)
def test_a_bad_frame_closes_with_its_code(site, data, code):
    page = Page(site)
    page.client.send(data)
    page.take()
    assert page.closed_with == code and page.client.closed


def test_a_flood_of_messages_is_slowed(site):
    page = Page(site)
    page.client.send(page.socket.send(events.TextMessage("x")) * 1000)
    assert len(page.take("refused")) < 100
    pass_time(site, 5)
    assert page.take("refused")


def test_a_stopping_server_keeps_players_until_their_game_ends(site):
    page, _ = against(site)
    spectator = Page(site)
    site.lobby.close()
    site.limiter.disconnect_idle()
    assert spectator.client.closed and not page.client.closed
    assert response(site.connect("web").send("GET /live HTTP/1.1\r\n\r\n")).status == 400
    site.lobby.abort_matches()
    assert page.last("play")["reason"] == "aborted" and page.closed_with == 1001


values = st.sampled_from(
    ["Ada", "Ben", "bot.easy", "nim", "tictactoe", "\ud800", "", 0, 1, 3, 2**70]
)
keys = sorted({key for _, wanted in Visitor._VERBS.values() for key in wanted})
messages = st.fixed_dictionaries(
    {"do": st.sampled_from([*Visitor._VERBS, [], None])}
    | dict.fromkeys(keys, values | st.booleans())
)


@given(st.lists(st.tuples(st.booleans(), messages | st.lists(values)), max_size=30))
def test_no_message_raises(site, script):
    pages = [Page(site), Page(site)]
    for which, message in script:
        pages[which].send(events.TextMessage(json.dumps(message)))
        site.clock.advance(0.05)
    assert not any(page.client.closed for page in pages)
    for page in pages:
        page.client.leave()
    site.clock.advance(RESUME_SECONDS)
