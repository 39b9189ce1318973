import re
import shlex
import sys
from subprocess import PIPE, Popen

import pytest
from playwright.sync_api import expect

from benchmarks.manager import Manager
from tests.daemons import PATIENCE, SHORT_GAME, nimd
from tests.restart.test_processes import Unit
from tests.web.browser.actions import (
    COVERED,
    PHONE_FAULTS,
    accessible,
    answer_dialog,
    button,
    choose,
    fits_a_projector,
    follow,
    go,
    in_the_background,
    move_best,
    new_key,
    pauses_held,
    press,
    says,
    shows,
    sign_in,
    sit,
    skip,
    start_tournament,
)

pytestmark = pytest.mark.slow

HTML = "<img src=x onerror=alert(1)>&amp;"


def test_a_newcomer_plays_on_the_first_board_loses_learns_why_and_tries_again(visit):
    page = visit()
    shows(page, "whoever takes the last stone wins")
    accessible(page)
    choose(page, "Short Nim")
    page.get_by_role("radio", name="Perfect").check()
    press(page, "Take 5 from pile 3")
    shows(page, "bot.perfect takes 1 from pile 2")
    press(page, "Take 3 from pile 1")
    says(page, "You lose")
    follow(page, "Analysis")
    shows(page, "Move 1 decided it")
    shows(page, "To win, take 2 from pile 1")
    expect(page.locator(".bits")).to_have_text(["011", "100", "101", "010"])
    accessible(page)
    page.keyboard.press("ArrowRight")
    press(page, "Try it from here")
    says(page, "Your move")
    while move_best(page):
        pass
    says(page, "You win!")

    follow(page, "Lobby")
    press(page, "It starts")
    says(page, "Your move")
    # The bot leaves 1 4 5, and then two level piles.
    press(page, "Take 1 from pile 1")
    expect(page.get_by_role("group", name="Piles of 0, 4, 4")).to_be_visible()
    press(page, "Take 4 from pile 2")
    shows(page, "You never had a chance")
    press(page, "Play again")
    expect(page.locator(".seat").first).to_contain_text("you · first")


def test_a_game_by_keyboard_outlives_a_reload_and_a_closed_tab(visit, daemon):
    page = sit(in_the_background(visit()), "Ada")
    go(page, "#/bots")
    shows(page, "You are in the queue for Nim", "#dock")
    ben = daemon.connect().open("Ben")
    says(page, "Your move")
    assert page.evaluate("notes") > 0
    for key in ("ArrowDown", "ArrowDown", "ArrowRight"):
        page.keyboard.press(key)
    shows(page, "Take 4 from pile 3")
    page.keyboard.press("Enter")
    ben.expect(rb"PLAY\|2\|1 3 1 7 9\|")
    page.reload()
    says(page, "Ben is to move")
    expect(page.get_by_role("timer")).to_have_text(re.compile(r"9:\d\d|10:00"))

    spectator = visit("#/game/1", beside=page)
    says(spectator, "Ben is to move")
    page.close()
    shows(spectator, re.compile(r"Dropped out; \d+ s to come back"))
    page = in_the_background(visit(beside=spectator))
    says(page, "Ben is to move")
    press(page, "Mute")
    heard = page.evaluate("notes")
    ben.send(b"0|09|MOVE|4|9|")
    says(page, "Your move")
    assert page.evaluate("notes") == heard
    page.close()
    ben.close()
    says(spectator, "Ada wins")
    page = visit(beside=spectator)
    says(page, "You win!")
    page.reload()
    shows(page, re.compile(r"Your rating 0\.0 → [\d.]+\+"))
    press(page, "Play again")
    press(page, "Find another opponent")
    shows(page, "Waiting for an opponent", "#dock")
    skip(page, 5)
    press(page, "Play a bot instead")
    shows(page, "bot.easy")


def test_two_people_challenge_decline_settle_draw_and_swap_seats(visit):
    ada, ben = sign_in(visit(), "Ada"), sign_in(visit(), "Ben")
    ben.emulate_media(color_scheme="dark")
    follow(ada, "Ben")
    shows(ada, "Here now, and free")
    press(ada, "Challenge Ben")
    shows(ben, "Ada challenges you", "#dock")
    expect(ben).to_have_title("Ada challenges you · nimd")
    accessible(ben)
    press(ben, "Decline")
    shows(ada, "Ben has declined your challenge.", "#dock")

    go(ada, "#/")
    for page, best_of in [(ada, 1), (ben, 3)]:
        choose(page, "Tic-tac-toe", best_of)
        press(page, "Find an opponent")
    shows(ada, "Ben is waiting too", "#dock")
    press(ben, "Play one game")
    says(ada, "Your move")
    press(ada, "Row 2, column 2")
    says(ben, "Your move")
    accessible(ben)
    press(ben, "Offer a draw")
    says(ada, "Ben offers a draw")
    ada.keyboard.press("Enter")
    press(ada, "Decline")
    shows(ben, "Ada declined the draw.")
    press(ada, "Offer a draw")
    press(ben, "Accept")
    press(ada, "Play again")
    shows(ben, "Ada offers a rematch", "#dock")
    says(ben, "A draw")
    press(ben, "Accept")
    says(ada, "Ben is to move")


def test_an_invitation_seats_a_friend_on_a_phone_and_a_spectator_follows_the_series(visit):
    host = visit(screen="phone")
    host.get_by_label("Your name").fill("Grace Hopper")
    press(host, "Invite a friend")
    link = host.get_by_label("The link").input_value()
    choose(host, "Short Nim", 3)
    host.get_by_role("radio", name="They start").check()
    expect(host.get_by_role("img", name=f"A QR code for {link}")).to_be_visible()
    accessible(host)
    friend = visit(link[link.index("#") :])
    says(friend, "Your move")
    spectator = visit("#/game/1")
    says(spectator, "guest is to move")
    press(friend, "Take 3 from pile 1")
    host.get_by_label("Take 4 from pile 2").tap()
    shows(host, "Tap again to take 4")
    accessible(host)
    name = host.locator(".seat .name").last
    assert name.evaluate("name => name.scrollWidth <= name.clientWidth && name.clientWidth > 100")
    host.get_by_label("Take 4 from pile 2").tap()
    # The friend opens the link a second time.
    friend = visit(link[link.index("#") :], beside=friend)
    says(friend, "This invitation has been used")
    press(friend, "Play here")
    with pauses_held(host), pauses_held(spectator):
        press(friend, "Take 5 from pile 3")
        says(spectator, "guest wins")
        says(host, "You lose")
        go(host, "#/")
        shows(host, "Your game", "header")
    says(spectator, "Grace Hopper is to move")
    assert spectator.url.endswith("#/game/2")
    shows(host, "Your move", "header")
    assert host.url.endswith("#/")
    assert host.evaluate(PHONE_FAULTS) == []


def test_a_crowd_can_be_paged_and_searched_and_fits_a_phone_and_a_projector(visit, daemon):
    names = [HTML, "..", "M" * 72, *(f"Player {number}" for number in range(25))]
    for first, second in zip(names[::2], names[1::2], strict=True):
        daemon.play(first, second)
    pairs = [daemon.pair(*two) for two in zip(names[2::2], names[3::2], strict=True)]
    page = sign_in(visit(screen="phone"), "..")
    leaders = page.locator("[data-key=leaderboard]")
    expect(leaders.locator(".own")).to_contain_text("15..")
    assert leaders.get_by_role("row", name="MMM").bounding_box()["height"] < 60
    accessible(page)
    for things, where, pager, found in [
        ("the leaderboard", "leaderboard", "20 of 28", "Player 24"),
        ("players", "people", "16 of 27", "Player 24"),
        ("live games", "live", "13 of 13", "Player 23"),
    ]:
        press(page, f"Next page of {things}")
        shows(page, pager, f"[data-key={where}]")
        page.get_by_label(f"Search {things}").fill("ER 24")
        expect(page.locator(f"[data-key={where}] .pager")).to_be_hidden()
        shows(page, found, f"[data-key={where}]")
    with page.expect_request(re.compile("by=accuracy")):
        press(page, "Accuracy")
    follow(page, "..")
    shows(page, "#15")
    accessible(page)
    follow(page, f"{HTML} beat ..")
    says(page, f"{HTML} wins")
    accessible(page)
    assert page.locator("main img").count() == 0
    go(page, "#/game/15")
    says(page, f"{names[2]} is to move")
    place = page.locator(".board").bounding_box()
    pairs[0][0].send(SHORT_GAME[0])
    says(page, "Player 0 is to move")
    assert page.locator(".board").bounding_box() == place

    screen = visit("#/projector")
    expect(screen.get_by_role("img", name="A QR code")).to_be_visible()
    expect(screen.get_by_role("row")).to_have_count(11)
    shows(screen, "12 of 13")
    fits_a_projector(screen)


def test_your_own_row_and_game_are_shown_once_on_every_page_of_a_crowd(visit, daemon):
    for number in range(13):
        daemon.pair(f"First {number}", f"Second {number}")
    page = sit(visit(), "Ada")
    shows(page, "Waiting for an opponent", "#dock")
    daemon.connect().open("Ben")
    says(page, "Your move")
    go(page, "#/")
    people, live = page.locator("[data-key=people]"), page.locator("[data-key=live]")
    # Ada came last, so she is added to each page but the last, where she belongs.
    for card, things, own, pages in [
        (people, "players", "Ada.*playing", {"8 of": 9, "16 of": 9, "24 of": 9, "28 of": 4}),
        (live, "live games", "Ada against Ben", {"12 of": 13, "14 of": 2}),
    ]:
        for number, (span, rows) in enumerate(pages.items()):
            if number:
                press(page, f"Next page of {things}")
            expect(card.locator(".pager")).to_contain_text(span)
            expect(card.get_by_role("listitem")).to_have_count(rows)
            expect(card.locator("li.own")).to_have_text([re.compile(own)])
        page.get_by_label(f"Search {things}").fill("Second 12")
        expect(card).to_contain_text("Second 12")
        expect(card.locator(".pager")).to_be_hidden()
        expect(card.get_by_role("listitem")).to_have_count(2)
        expect(card.locator("li.own")).to_have_text([re.compile(own)])
    live.locator(".own").get_by_role("link").click()
    says(page, "Your move")


def test_a_crowded_tournament_fits_a_projector(visit, daemon, tmp_path):
    names = ["M" * 72, *(f"Player {number}" for number in range(29))]
    title = "The Department of Computer Science's Grand Autumn Championship"
    start_tournament(tmp_path, title, names)
    for name in names:
        daemon.connect().open(name)
    screen = visit("#/projector")
    shows(screen, "12 of 15", ".boards")
    shows(screen, "870 games left 30 entrants", ".leaders")
    expect(screen.get_by_role("row")).to_have_count(11)
    expect(screen.get_by_role("img", name="A QR code")).to_be_visible()
    fits_a_projector(screen)


def test_the_guides_commands_play_a_whole_game_with_a_key_and_with_a_space(visit, tmp_path):
    page = visit(screen="phone")
    go(page, f"#/key/{(key := new_key('Ada Lovelace'))}")
    shows(page, "Ada Lovelace", "header")
    follow(page, "Write a bot")
    shows(page, "def choose")
    assert key not in page.content()
    press(page, "Fill in my key")
    accessible(page)
    (tmp_path / "bot.py").write_text(page.locator("pre").inner_text())
    commands = page.locator(".command", has_text="python3").all_inner_texts()
    bots = [
        Popen([sys.executable, *shlex.split(line)[1:]], cwd=tmp_path, stdout=PIPE)
        for line in commands
    ]
    assert [bot.communicate(timeout=PATIENCE)[0].count(b"OVER") for bot in bots] == [1, 1]


def test_a_key_is_remembered_and_never_shown_and_a_kick_is_told(open_page, start):
    daemon = start("--web-port", 0, "--require-keys")
    ada, ben = re.findall(r"key-\w+", nimd("admin", "keys", "Ada", "Ben").stdout)
    page = open_page(daemon.port("web"), f"#/key/{ada}")
    expect(page.locator("header").get_by_role("link", name="Ada claimed")).to_be_visible()
    assert ada not in page.url + page.content()
    again = open_page(daemon.port("web"), beside=page)
    press(again, "I start")
    says(again, "Your move")
    shows(page, "You are playing in another tab", "#dock")
    assert nimd("admin", "kick", "Ada").returncode == 0
    shows(again, "The host has put you out.", "#dock")
    again.reload()
    says(again, "bot.easy wins")

    go(again, "#/")
    press(again, "Sign out")
    press(again, "Take 9 from pile 5")
    press(again, "Cancel")
    press(again, "I start")
    shows(again, "This server is private.", "dialog")
    field = again.get_by_role("dialog").get_by_label("Your key")
    expect(field).to_have_attribute("type", "password")
    field.fill(ben[:-2])
    press(again, "Continue")
    shows(again, "not one of this server's keys", "dialog")
    accessible(again)
    field.fill(f"{again.url}key/{ben}")
    press(again, "Continue")
    expect(again.get_by_role("group", name="Piles of 1, 3, 5, 7, 9")).to_be_visible()
    press(again, "Take 1 from pile 1")
    shows(again, "Ben takes 1 from pile 1")
    assert "Ben takes 9" not in again.locator(".moves").text_content()
    daemon.logged("Ben takes 1 from pile 1")
    assert [*re.findall(r"web \S+ is (\w+)", daemon.log())] == ["Ada", "Ada", "Ben"]
    assert ada[4:] not in daemon.log()
    assert ben[4:-2] not in daemon.log() + again.content()


def test_a_replaced_key_is_told_and_a_new_one_signs_in_and_out_of_every_tab(visit, daemon):
    old = new_key("Ada")
    page = visit(f"#/key/{old}")
    shows(page, "Playing as")
    key = new_key("Ada")
    shows(page, "the host has given your name a new key", "dialog")
    expect(page.locator("main")).not_to_contain_text("Playing as")
    answer_dialog(page, key)
    go(page, f"#/key/{old}")
    shows(page, "not one of this server's keys", "dialog")
    page.reload()
    shows(page, "Playing as")

    bot, _ = daemon.pair(key, "Ben")
    follow(page.locator("#dock"), "Watch")
    says(page, "Ada is to move")
    bot.close()
    says(page, "Ben wins")
    go(page, "#/")
    press(page, "I start")
    says(page, "Your move")
    other = visit(beside=page)
    shows(other, "another tab", "#dock")
    press(other, "Sign out")
    shows(page, "You have signed out.", "#dock")
    page.reload()
    shows(page, "Sign in", "header")
    assert key not in page.evaluate("JSON.stringify([localStorage, sessionStorage])")


def test_a_slow_or_silent_link_makes_no_move_and_no_game_by_itself(open_page, visit, proxy):
    ada, ben = sign_in(open_page(proxy.port), "Ada"), visit()
    press(ada, "Invite a friend")
    link = ada.get_by_label("The link").input_value()
    with proxy.stalled():
        go(ben, link[link.index("#") :])
        says(ben, "Waiting for Ada")
    says(ben, re.compile("Your move|Ada is to move"))
    press(ada, "Resign")
    says(ada, "You lose")

    follow(ada, "Lobby")
    press(ada, "I start")
    says(ada, "Your move")
    proxy.delay = 0.15
    button(ada, "Take 1 from pile 5").dblclick()
    shows(ada, "bot.easy takes")
    proxy.delay = 0
    with proxy.stalled():
        proxy.cut()
        shows(ada, "The connection is lost.", "#dock")
        expect(ada.locator(".board button")).to_have_count(0)
    expect(ada.locator(".board button").first).to_be_visible()
    assert ada.locator(".moves").text_content().count("Ada takes") == 1


def test_an_entrant_who_ran_out_of_time_can_go_on_and_is_told_of_the_end(visit, daemon, tmp_path):
    start_tournament(tmp_path, "Cup", ["Ada", "Ben", "Cy"], move_timeout=1)
    page = sign_in(visit("#/tournament/1"), "Eve")
    press(page, "Play your games")
    shows(page, "Eve is not on the roster", "body")
    answer_dialog(page, "Ada")
    shows(page, "Waiting for", "#dock")
    daemon.connect().open("Ben")
    says(page, "You lose")
    go(page, "#/bots")
    shows(page, re.compile(r"not being seated.* In \d+:\d\d you forfeit"), "#dock")
    press(page, "Go on playing")
    shows(page, "Waiting for", "#dock")
    assert nimd("tournament", "stop", 1).returncode == 0
    shows(page, "The host has stopped Cup", "#dock")


def test_an_entrant_is_seated_after_a_reload_and_after_a_stop(visit, daemon, start, tmp_path):
    start_tournament(tmp_path, "Cup", ["Ada", "Ben"], move_timeout=86400)
    page = visit(screen="phone")
    follow(page, "Standings")
    shows(page, "You have 24 hours for each move.")
    press(page, "Play your games")
    answer_dialog(page, "Ada")
    shows(page, "Waiting for Ben", "#dock")
    accessible(page)
    page.reload()
    ben = daemon.connect().open("Ben")
    expect(button(page, "Resign")).to_be_visible()
    move_best(page)  # Someone who has played nothing cannot win.
    daemon.process.terminate()
    shows(page, "The server is stopping.", "#dock")
    assert page.evaluate(COVERED) == []
    ben.close()
    says(page, "You win!")
    assert daemon.process.wait(PATIENCE) == 0
    ben = start("--web-port", daemon.port("web")).connect().open("Ben")
    expect(button(page, "Resign")).to_be_visible()
    ben.close()
    says(page, "You win!")
    follow(page, "Standings")
    shows(page, "Finished")
    expect(page.locator(".champion")).to_contain_text("Ada")
    accessible(page)
    screen = visit("#/projector")
    shows(screen, "Cup")
    shows(screen, "Ada", ".champion")
    fits_a_projector(screen)
    go(page, "#/tournaments")
    shows(page, "2 games played")
    accessible(page)


def test_a_stop_is_announced_and_a_game_lost_to_a_crash_is_explained(visit, daemon, start):
    spectator = visit()
    pair = daemon.pair()
    follow(spectator, "Watch Ada against Ben")
    for number, move in enumerate(SHORT_GAME):
        says(spectator, f"{['Ada', 'Ben'][number % 2]} is to move")
        pair[number % 2].send(move)
    says(spectator, "Ada wins")
    page = visit()
    press(page, "I start")
    says(page, "Your move")
    daemon.process.terminate()
    shows(page, "The server is stopping.", "#dock")
    shows(spectator, "The server is shutting down.", "#dock")
    daemon.kill()
    start("--web-port", daemon.port("web"))
    says(page, "Game 2 was lost")
    accessible(page)
    press(spectator, "Analysis")
    shows(spectator, "Move 4 decided it")


def test_a_restart_raises_no_alarm_and_loses_no_move(open_page, start, tmp_path):
    unit = Unit(start, Manager(tmp_path))
    try:
        daemon = unit.start()
        page = sit(open_page(daemon.port("web")), "Ada")
        ben = daemon.connect().open("Ben")
        says(page, "Your move")
        page.evaluate(
            """new MutationObserver(() => (window.alarm ||= dock.textContent))
                .observe(dock, { childList: true, subtree: true })"""
        )
        unit.hand_over()
        press(page, "Take 9 from pile 5")
        unit.start()
        ben.expect(rb"PLAY\|2\|1 3 5 7 0\|")
        says(page, "Ben is to move")
        assert not page.evaluate("window.alarm")
    finally:
        unit.manager.close()
