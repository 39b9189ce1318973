"""The page in a real browser, against a real daemon."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from nimd.games import Nim, choose_move
from tests.daemons import PATIENCE, SHORT_GAME, free_port

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
HTML = "<img src=x onerror=alert(1)>&amp;"

pytestmark = pytest.mark.slow
expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        refuse = pytest.fail if os.environ.get("NIMD_REQUIRE_BROWSER") else pytest.skip
        refuse("the browser tests need chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def daemon(start):
    return start("--web-port", free_port(), "--ttt-port", 0, "--move-timeout", 600)


@pytest.fixture
def visit(browser, daemon):
    contexts, errors = [], []
    home = f"http://127.0.0.1:{daemon.port('web')}/"

    def visit(where="", **options):
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.on("pageerror", errors.append)
        page.on("console", lambda line: "Security Policy" in line.text and errors.append(line))
        page.on("request", lambda sent: sent.url.startswith(home) or errors.append(sent.url))
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(home + where)
        return page

    yield visit
    for context in contexts:
        context.close()
    assert not errors


def sit(page, name, opponent="next", board="nim", best_of="1"):
    expect(page.get_by_text("Live games")).to_be_visible()
    page.get_by_label("Your name").fill(name)
    page.locator(f"[name=board][value={board}]").check()
    page.get_by_label("Opponent").select_option(opponent)
    page.get_by_label("Length").select_option(best_of)
    press(page, "Play")
    return page


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def says(page, headline):
    expect(page.get_by_role("heading", level=1)).to_have_text(headline)


def test_a_browser_beats_a_bot_and_plays_again(visit):
    page = sit(visit(), "Ada", "bot.perfect")
    piles = (1,)
    while any(piles):
        label = page.get_by_role("group", name="Piles of").get_attribute("aria-label")
        position = Nim(tuple(map(int, re.findall(r"\d+", label))))
        pile, count = choose_move(position)
        press(page, f"Take {count} from pile {pile + 1}")
        expect(page.get_by_role("group", name=label)).to_have_count(0)
        piles = position.play((pile, count)).piles
    says(page, "You win!")
    press(page, "Play again")
    says(page, "Your move")


def test_a_browser_plays_an_ngp_socket_by_keyboard_and_a_reload_resumes(visit, daemon):
    page = sit(visit(), "Ada")
    expect(page.get_by_role("button", name="Stop waiting")).to_be_visible()
    ben = daemon.connect().open("Ben")
    says(page, "Your move")
    for key in ("ArrowDown", "ArrowDown", "ArrowRight"):
        page.keyboard.press(key)
    expect(page.get_by_text("Take 4 from pile 3")).to_be_visible()
    page.keyboard.press("Enter")
    ben.expect(rb"PLAY\|2\|1 3 1 7 9\|")
    page.reload()
    says(page, "Ben is to move")
    expect(page.get_by_role("timer")).to_have_text(re.compile(r"9:\d\d|10:00"))
    ben.send(b"0|09|MOVE|4|9|")
    press(page, "Take 7 from pile 4")
    ben.expect(rb"PLAY\|2\|1 3 1 0 0\|")
    press(page, "Resign")
    ben.expect(b"Forfeit")
    says(page, "You lose")
    page.reload()
    says(page, "Ben wins")


def test_a_finger_points_before_it_takes_and_nothing_overflows_a_phone(visit):
    phone = {"viewport": {"width": 320, "height": 640}, "has_touch": True}
    page = sit(visit(**phone), "W" * 72, "bot.easy", best_of="3")
    page.get_by_label("Take 9 from pile 5").tap()
    expect(page.get_by_text("Tap again to take 9")).to_be_visible()
    page.get_by_label("Take 9 from pile 5").tap()
    expect(page.get_by_role("listitem").first).to_contain_text("takes 9 from pile 5")
    for view in ("#/play", "#/"):
        page.goto(page.url.partition("#")[0] + view)
        assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_two_browsers_agree_a_draw_and_play_again(visit, daemon):
    ada = sit(visit(), "Ada", board="tictactoe")
    ben = visit()
    ben.get_by_label("Your name").fill("Ben")
    press(ben, "Play Ada")
    press(ada, "Row 2, column 2")
    says(ben, "Your move")
    press(ben, "Offer a draw")
    says(ada, "Ben offers a draw")
    ada.keyboard.press("Enter")
    press(ada, "Decline")
    expect(ben.locator(".status")).to_contain_text("Ada declined the draw.")
    press(ada, "Offer a draw")
    press(ben, "Accept")
    says(ada, "A draw")
    press(ben, "Play again")
    says(ada, "Ben is to move")
    ada.get_by_role("link", name="nimd").click()
    press(ben, "Resign")
    says(ada, "You win!")
    ben.close()
    daemon.logged(re.escape(daemon.logged(r"(web \S+) is Ben")[1]) + " disconnected")
    press(ada, "Play again")
    expect(ada.get_by_role("button", name="Stop waiting")).to_be_visible()


def test_a_spectator_follows_and_the_same_link_replays_after_a_restart(visit, daemon, start):
    page = visit()
    pair = daemon.pair()
    page.get_by_role("link", name="Watch Ada against Ben").click()
    for number, move in enumerate(SHORT_GAME):
        says(page, f"{['Ada', 'Ben'][number % 2]} is to move")
        pair[number % 2].send(move)
    says(page, "Ada wins")
    daemon.stop()
    expect(page.get_by_role("alert")).to_contain_text("Trying again")
    start("--web-port", daemon.port("web"))
    page.reload()
    press(page, "Analysis")
    press(page, "First position")
    press(page, "Next move")
    expect(page.locator(".note")).to_contain_text("= 8, so Ben can force a win")
    expect(page.locator(".note")).to_contain_text("The losing move was move 4, by Ben.")


def test_a_name_made_of_html_shows_as_typed(visit, daemon):
    daemon.play(HTML, "..")
    page = visit()
    page.get_by_role("link", name="..", exact=True).click()
    expect(page.get_by_role("img", name="Rating, from 0.0")).to_be_visible()
    page.get_by_role("link", name=f"{HTML} beat ..").click()
    says(page, f"{HTML} wins")
    page.get_by_role("link", name=HTML).click()
    says(page, HTML)
    assert page.locator("main img").count() == 0
