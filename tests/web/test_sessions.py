import json

import pytest

from nimd.core.names.keys import Claim, hash_key
from nimd.protocols.inbox import BURST_SECONDS
from nimd.web.http.websocket import KICKED, REPLACED
from nimd.web.play import sessions
from nimd.web.play.sessions import RESUME_SECONDS
from nimd.web.play.ticket import CHECK_SECONDS
from tests.daemons import SHORT_GAME
from tests.web.pages import (
    KEY,
    NIM,
    Page,
    against,
    get,
    pass_time,
    two_pages,
    win_short_nim,
)


@pytest.mark.parametrize(
    ("protocol", "board"), [("ngp", "nim"), ("hello", "heaps"), ("ttt", "tictactoe")]
)
def test_a_page_meets_each_protocols_queue(site, protocol, board):
    page, rival = against(site, protocol, board)
    page.do("move", first=1, second=1).do("resign")
    game = page.last("play")
    assert (game["winner"], game["reason"], len(game["moves"])) == ("Ben", "resigned", 1)
    assert rival.closed
    assert not page.client.closed


def test_a_game_is_resumed_by_its_token_and_no_other(site):
    page, rival = against(site)
    page.do("move", first=0, second=1).client.leave()
    rival.send(SHORT_GAME[1])
    pass_time(site, RESUME_SECONDS - 1)
    back = Page(site).do("resume", token=page.token[:-1]).do("join", name="Ada")
    assert len(back.take("refused")) == 2
    assert not back.take("play")
    assert back.do("resume", token=page.token).last("play")["position"] == [0, 0, 5, 7, 9]
    pass_time(site, 2)
    assert not rival.closed


def test_a_game_that_is_not_resumed_is_forfeited(site):
    page, rival = against(site)
    page.client.leave()
    site.clock.advance(RESUME_SECONDS)
    assert rival.take().endswith(b"OVER|2|1 3 5 7 9|Forfeit|")
    assert list(site.lobby.players) == []


def test_one_who_comes_back_too_late_is_shown_the_forfeit(site):
    page, _ = against(site)
    page.client.leave()
    site.clock.pump([RESUME_SECONDS, 3600])
    game = Page(site).do("resume", token=page.token).last("play")
    assert (game["reason"], game["winner"]) == ("forfeit", "Ben")


@pytest.mark.parametrize(("confirmed", "kind"), [(True, "result"), (False, "play")])
def test_a_result_is_news_until_a_page_has_confirmed_it(site, confirmed, kind):
    ada, ben = two_pages(site, best_of=3)
    ada.answer()
    ben.do("resign")
    if confirmed:
        ada.answer()
    ada.client.leave()
    assert Page(site).do("resume", token=ada.token).last(kind)["series"]["wins"] == [1, 0]


def lose_unseen(site, name):
    Page(site, name).do("challenge", name="bot.easy", **NIM).client.leave()
    site.clock.pump([sessions.RESUME_SECONDS, sessions.STORING_SECONDS])


def test_only_the_latest_dormant_sessions_are_kept(site, monkeypatch):
    monkeypatch.setattr(sessions, "MAX_DORMANT", 1)
    for name in ("Ada", "Ben"):
        lose_unseen(site, name)
    assert [session.name for session in site.factories["web"].sessions] == ["Ben"]


def test_results_that_were_seen_do_not_crowd_out_one_that_was_not(site, monkeypatch):
    monkeypatch.setattr(sessions, "MAX_DORMANT", 1)
    monkeypatch.setattr(sessions, "MAX_DORMANT_WITHOUT_NEWS", 1)
    lose_unseen(site, "Ada")
    for name in ("Ben", "Cy"):
        Page(site, name).do("challenge", name="bot.easy", **NIM).do("resign").client.leave()
    assert [session.name for session in site.factories["web"].sessions] == ["Ada", "Cy"]


@pytest.mark.parametrize(("pile", "refusals"), [(4, 0), (3, 1)])
def test_a_second_move_for_one_position_is_not_played(site, pile, refusals):
    page = Page(site, "Ada").do("challenge", name="bot.easy", **NIM)
    page.do("move", first=4, second=1, game=1, played=0)
    site.clock.advance(0)
    page.do("move", first=pile, second=1, game=1, played=0)
    assert (len(page.last("play")["moves"]), len(page.take("refused"))) == (2, refusals)


def test_a_move_for_one_game_of_a_series_is_not_played_in_the_next(site):
    ada, ben = two_pages(site, best_of=3)
    win_short_nim(ada, ben)
    assert ben.do("move", first=0, second=1, game=1, played=0).last("play")["moves"] == []


def test_a_challenge_to_the_computer_can_bring_its_first_move(site):
    page = Page(site, "Ada").do("challenge", name="bot.easy", first=4, second=9, **NIM)
    assert page.last("play")["position"] == [1, 3, 5, 7, 0]


def test_a_reload_while_waiting_joins_the_queue_again(site):
    page = Page(site, "Ada").do("seek", **NIM)
    page.client.leave()
    Page(site).do("resume", token=page.token)
    assert b"Ada" in site.seek("ngp", "Ben").take()


def test_a_silent_page_is_out_of_the_queue_until_it_answers(site):
    page = Page(site, "Ada").answer().do("seek", **NIM)
    pass_time(site, 2 * CHECK_SECONDS + 0.5)
    site.seek("ngp", "Ben")
    assert not site.lobby.matches
    assert page.answer().last("play")["players"] == ["Ben", "Ada"]


@pytest.mark.parametrize(("answers", "unrated"), [(False, "abandoned"), (True, None)])
def test_a_loss_is_rated_only_if_the_page_has_seen_the_game(site, answers, unrated):
    page = Page(site, "Ada").answer().do("seek", **NIM)
    site.seek("ngp", "Ben")
    if answers:
        page.answer()
    page.client.leave()
    pass_time(site, RESUME_SECONDS + 1)
    assert get(site, "/api/games/1").json()["unrated"] == unrated


def test_a_game_that_is_first_seen_after_a_reload_is_rated(site):
    page = Page(site, "Ada").answer().do("seek", **NIM)
    site.seek("ngp", "Ben")
    page.client.leave()
    Page(site).answer().do("resume", token=page.token).answer().do("resign")
    assert get(site, "/api/games/1").json()["unrated"] is None


@pytest.mark.parametrize("gone", [(), (0,), (1,), (0, 1)])
def test_a_forgotten_name_is_in_no_snapshot(site, gone):
    ada, ben = pages = two_pages(site, best_of=3)
    ben.do("resign").do("rematch")
    ada.do("decline", code=ada.offers()[0]["code"]).do("rematch")
    for seat in gone:
        pages[seat].client.leave()
    site.run(site.admin.forget("Ada"))
    assert "Ada" not in json.dumps(site.factories["web"].snapshot())


def test_those_who_were_away_when_a_name_was_forgotten_are_told(site):
    ada, ben = two_pages(site)
    ben.do("resign")
    for page in ada, ben:
        page.client.leave()
    site.run(site.admin.forget("Ada"))
    ada, ben = (Page(site).do("resume", token=page.token) for page in (ada, ben))
    ada.take()
    assert ada.closed_with == KICKED
    assert ben.last("result")["players"] == ["[forgotten]", "Ben"]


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
    assert older.closed_with == REPLACED
    assert b"PLAY|2|" in rival.take()


def test_a_page_that_drops_while_waiting_is_not_matched_and_frees_its_name(site):
    Page(site, "Ada").do("seek", board="nim", best_of=1).client.leave()
    assert site.seek("ngp", "Ada").take() == b"0|05|WAIT|"


def test_sessions_without_a_page_are_limited(site, monkeypatch):
    monkeypatch.setattr(sessions, "MAX_AWAY", 1)
    for name in ("Ada", "Ben"):
        Page(site, name).do("challenge", name="bot.easy", board="nim", best_of=1).client.leave()
    assert list(site.lobby.players) == ["Ada"]


def test_inviters_who_are_away_leave_room_for_games(site, monkeypatch):
    monkeypatch.setattr(sessions, "MAX_AWAY", 4)
    for number in range(4):
        Page(site, f"host {number}").do("invite", side="first", **NIM).client.leave()
    page, rival = against(site)
    page.client.leave()
    assert not rival.closed
    assert list(site.lobby.players) == ["host 0", "host 1", "Ada", "Ben"]


def test_a_new_name_frees_the_old_only_if_it_is_accepted(site):
    page = Page(site, "Ada").do("join", name="bot.easy")
    assert list(site.lobby.players) == ["Ada"]
    page.do("join", name="Zoe\u0308")
    assert list(site.lobby.players) == ["Zoë"]


def test_a_stopping_server_keeps_players_until_their_game_ends(site):
    page, _ = against(site)
    spectator = Page(site)
    site.lobby.close(30)
    site.limiter.disconnect_idle()
    assert spectator.client.closed
    assert not page.client.closed
    assert page.last("stopping")["seconds_left"] == 30
    site.lobby.abort_matches()
    assert page.last("play")["reason"] == "aborted"
    assert page.closed_with == 1001


@pytest.mark.parametrize("order", [("drop", "stop"), ("stop", "drop")])
def test_a_page_that_a_stop_keeps_from_coming_back_loses_nothing(site, order):
    page, rival = against(site)
    for event in order:
        {"drop": page.client.leave, "stop": site.lobby.close}[event]()
        site.clock.advance(1)
    [game] = get(site, "/api/history").json()
    assert (game["reason"], game["winner"], rival.closed) == ("aborted", None, True)


def test_opponent_and_spectator_see_how_long_a_dropped_player_has(site):
    ada, ben = two_pages(site)
    spectator = Page(site).do("watch", id=1)
    ada.client.leave()
    assert ben.last("play")["away"] == [RESUME_SECONDS, None]
    site.clock.advance(10)
    site.clock.advance(0)
    assert spectator.last("watch")["away"] == [RESUME_SECONDS - 10, None]
    Page(site).do("resume", token=ada.token)
    assert ben.last("play")["away"] == [None, None]


def test_the_series_score_follows_the_players_when_they_swap_seats(site):
    ada, ben = two_pages(site, best_of=3)
    win_short_nim(ada, ben)
    second = ada.last("play")
    assert (second["players"], second["series"]["wins"]) == (["Ben", "Ada"], [0, 1])


@pytest.mark.parametrize("best_of", [1, 3])
def test_a_resignation_while_a_game_is_being_stored_gives_up_its_series_only(site, best_of):
    ada, ben = two_pages(site, best_of=best_of)
    site.worker.stuck = True
    win_short_nim(ada, ben)
    ada.do("resign")
    site.worker.finish()
    site.clock.advance(0)
    last = ben.last("play")
    assert (last["winner"], last["id"]) == (("Ben", 2) if best_of > 1 else ("Ada", 1))
    for page in (ada, ben):
        page.do("rematch")
    site.clock.advance(1)
    assert ben.last("play")["ended"] is None


def test_a_name_is_taken_over_with_its_token(site):
    older = Page(site, "Ada")
    newer = Page(site).do("join", name="Ada", token=Page(site, "Ben").token)
    assert newer.refusal() == "The name Ada is in use."
    assert newer.do("join", name="Ada", token=older.token).last("you")["token"] == older.token
    older.take()
    assert older.closed_with == REPLACED


@pytest.mark.parametrize(("side", "seat"), [("first", 0), ("second", 1)])
def test_guests_need_no_name_and_play_the_computer_from_either_side(site, side, seat):
    pages = [Page(site).do("guest") for _ in range(2)]
    assert [page.last("you")["name"] for page in pages] == ["guest", "guest (2)"]
    assert pages[0].do("challenge", name="bot.easy", side=side, **NIM).last("play")["seat"] == seat


def test_a_game_with_a_guest_is_not_rated(site):
    guest = Page(site).do("guest").do("seek", **NIM)
    site.seek("ngp", "Ben")
    assert guest.do("resign").last("play")["unrated"]


@pytest.mark.parametrize(("kind", "position"), [("nim", "0 3 0 2 1"), ("tictactoe", "X...O...X")])
def test_a_position_is_tried_again_against_the_perfect_bot(site, kind, position):
    page = (
        Page(site, "Ada").do("practise", game=kind, position=position).do("move", first=1, second=2)
    )
    site.clock.advance(0)
    game = page.do("resign").last("play")
    assert (game["players"], len(game["moves"])) == (["Ada", "bot.perfect"], 2)
    assert get(site, "/api/games/1").json()["opening"] == game["opening"]


@pytest.mark.parametrize(
    "position", ["", "0 0", "10 1", "1 " * 5 + "1", "XXXOO....", "OO.......", "XXXOOO..."]
)
@pytest.mark.parametrize("game", ["nim", "tictactoe", "go"])
def test_a_position_that_no_game_has_is_refused(site, game, position):
    page = Page(site, "Ada").do("practise", game=game, position=position)
    assert "that position" in page.refusal()


def test_practice_that_one_move_ends_is_paced_like_resigning(site):
    page = Page(site, "Ada")
    for _ in range(10):
        page.do("practise", game="nim", position="1").do("move", first=0, second=1)
    assert len(get(site, "/api/history").json()) == 10
    assert site.clock.seconds() > 8 * BURST_SECONDS


def test_draws_that_are_agreed_at_once_are_paced_like_resigning(site):
    ada, ben = Page(site, "Ada"), Page(site, "Ben")
    for _ in range(10):
        for page in (ada, ben):
            page.do("seek", board="tictactoe", best_of=1)
        ada.do("offer")
        ben.do("answer", accept=True)
    assert len(get(site, "/api/history").json()) == 10
    assert site.clock.seconds() > 8 * BURST_SECONDS


# Keys and the host


def test_a_claimed_name_is_refused_without_its_key(site):
    site.claim("Ada")
    assert "claimed" in Page(site).do("join", name="ADA").refusal()


def test_a_key_gives_its_name_and_takes_its_game_to_another_browser(site):
    site.claim("Ada")
    first = Page(site).do("key", key=KEY).do("challenge", name="bot.easy", **NIM)
    assert first.last("you").items() >= {"name": "Ada", "claimed": True}.items()
    assert Page(site).do("join", name=KEY.upper()).last("play")["claimed"] == [True, False]
    assert get(site, "/api/online").json()[0]["claimed"]


@pytest.mark.parametrize("tab_first", [True, False])
def test_a_keys_holder_can_run_their_bot_and_watch_it(site, tab_first):
    site.claim("Ada")
    page = Page(site)
    if tab_first:
        page.do("key", key=KEY)
    bot, _ = site.seek("ngp", KEY), site.seek("ngp", "Ben")
    assert page.do("key", key=KEY).last("you")["standby"]
    assert page.do("entries", name="Ada").last("entries")["playing"] == 1
    assert "Your bot" in page.do("seek", **NIM).refusal()
    bot.leave()
    assert page.do("seek", **NIM).last("you")["waiting"]


@pytest.mark.parametrize("verb", ["seek", "invite", "challenge"])
def test_a_tab_that_has_asked_for_a_game_keeps_its_name_from_the_bot(site, verb):
    site.claim("Ada")
    Page(site, KEY).do(verb, name="bot.easy", side="first", **NIM)
    assert b"22 Already Playing" in site.seek("ngp", KEY).take()


@pytest.mark.parametrize("bot", [False, True])
def test_a_page_whose_key_is_replaced_is_told_and_can_give_the_new_one(site, bot):
    site.claim("Ada")
    page, new_key = Page(site, KEY), KEY.replace("0", "z")
    if bot:
        site.seek("ngp", KEY)
    site.run(site.admin.claim([Claim("Ada", hash_key(new_key))], replace=True))
    assert "new key" in page.last("signed_out")["why"]
    assert page.do("key", key=new_key).last("you")["token"] != page.token


def test_signing_out_in_one_tab_ends_the_session_in_every_tab(site):
    page, rival = against(site)
    Page(site).do("sign_out", token=page.token)
    assert page.last("signed_out")["kind"] == "SignedOut"
    assert rival.take().endswith(b"Forfeit|")
    assert Page(site).do("resume", token=page.token).last("refused")["kind"] == "SignedOut"


def test_signing_out_leaves_a_game_that_has_moved_to_another_browser(site):
    site.claim("Ada")
    first = Page(site, KEY).do("challenge", name="bot.easy", **NIM)
    Page(site, KEY)
    Page(site).do("sign_out", token=first.token)
    assert site.lobby.matches


@pytest.mark.parametrize("text", [KEY, KEY[:-1], KEY.upper() + "x", f"my {KEY}", KEY[4:]])
def test_no_key_is_echoed_or_logged(site, text):
    site.claim("Ada")
    page = Page(site, "Ben").do("challenge", name=text, **NIM).do("entries", name=text)
    page.do("key", key=text).do("join", name=text).take()
    told = json.dumps(page.heard) + str(get(site, f"/api/players/{text.replace(' ', '+')}").body)
    assert KEY[4:20] not in (told + "".join(site.log.lines())).lower()


def test_a_key_is_not_made_a_name_by_a_server_that_has_no_keys(site):
    assert "not one of" in Page(site).do("key", key=KEY).refusal()
    assert not site.lobby.players


def test_a_key_that_is_challenged_is_redacted_in_the_refusal(site):
    assert "[a key]" in Page(site, "Ada").do("challenge", name=KEY, **NIM).refusal()


def test_a_private_server_says_so_and_takes_no_guests(site):
    site.lobby.names.require_keys = True
    site.claim("Ada")
    page = Page(site).do("guest").do("join", name="Ben")
    assert [refusal["kind"] for refusal in page.take("refused")] == ["KeyNeeded"] * 2
    assert page.last("lobby")["private"]
    assert page.do("key", key=KEY).take("you")


@pytest.mark.parametrize("away", [False, True])
def test_a_kicked_page_is_told_and_cannot_resume(site, away):
    page, rival = against(site)
    token = page.token
    assert site.admin.who()[0][0]["address"] == "192.0.2.1:1234"
    if away:
        page.client.leave()
    site.admin.kick("Ada")
    if away:
        page = Page(site).do("resume", token=token)
    page.take()
    assert page.closed_with == KICKED
    assert rival.take().endswith(b"Forfeit|")
    assert Page(site).do("resume", token=token).take("refused")


@pytest.mark.parametrize("verb", ["key", "resume"])
def test_a_page_that_has_only_been_opened_takes_a_session_only_if_it_is_away(site, verb):
    site.claim("Ada")
    first = Page(site, KEY).do("invite", **NIM, side="first")
    second = Page(site).do(verb, key=KEY, token=first.token, if_away=True)
    assert second.refusal() == "You are playing in another window."
    first.client.leave()
    assert second.do(verb, key=KEY, token=first.token, if_away=True).offers()
