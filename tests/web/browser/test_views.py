"""The views of someone who is only looking."""

import pytest
from playwright.sync_api import expect

from nimd.core.result import Result
from nimd.games import MisereNim, Nim, Reason, TicTacToe
from nimd.records import rows
from nimd.web import views
from tests.daemons import nimd
from tests.web.browser.actions import fits_a_projector, follow, go, press, says, shows, sit

pytestmark = pytest.mark.slow

LONG_NAMES = ["Christopher Featherstone", "Ann Featherstonehaugh-Lee"]
CUT_NAMES = """() => [...document.querySelectorAll("main bdi")]
    .filter((name) => name.scrollWidth > name.clientWidth
        || name.scrollHeight > name.clientHeight + 5)
    .map((name) => name.textContent)"""
VERDICTS = """async (games) => {
    const { verdict } = await import("./static/analysis.js");
    return games.map((game) => verdict(game).title);
}"""
EXPLANATIONS = """async (games) => {
    const { explanation } = await import("./static/analysis.js");
    return games.map((game) => explanation(game, 0, game.opening));
}"""
TALL_NOTICE = """() => {
    document.querySelector("#dock .slip").style.height = "20rem";
    scrollTo(0, document.body.scrollHeight);
    const box = (selector) => document.querySelector(selector).getBoundingClientRect();
    return box(".more").bottom - box("#dock").top;
}"""


def finished(opening, moves, winner, reason):
    result = Result(1, opening, ("Ada", "Ben"), moves, 0, 0, winner, reason, None)
    return rows.replay_row(result) | {"winner_seat": winner, "analysis": views.analysis(result)}


def test_the_analysis_says_what_a_mistake_cost(visit):
    corner_then_edge, whole_pile = ((0, 0), (0, 1)), ((2, 5),)
    games = {
        "Move 2 threw away a draw": (TicTacToe(), corner_then_edge, None, Reason.AGREED),
        "Move 3 threw away a win": (TicTacToe(), (*corner_then_edge, (0, 2)), None, Reason.AGREED),
        "Move 1 decided it": (Nim((3, 4, 5)), whole_pile, 1, Reason.RESIGNED),
        "It ended early, after a mistake on move 1": (
            Nim((3, 4, 5)),
            whole_pile,
            1,
            Reason.FORFEIT,
        ),
        "It was not lost on the board": (Nim((3, 4, 5)), whole_pile, 0, Reason.TIMEOUT),
    }
    assert visit().evaluate(VERDICTS, [finished(*game) for game in games.values()]) == [*games]


def test_misere_is_explained_by_the_nim_sum_only_until_its_endgame(visit):
    lessons = {
        (2, 3): "leave them all even: take 1 from pile 2",
        (1, 3): "leave an odd number of single stones: take 3 from pile 2",
        (1, 1): "Ben must take the last",
        (1, 1, 1): "Ada must take the last",
    }
    games = [finished(MisereNim(piles), (), 0, Reason.RESIGNED) for piles in lessons]
    for lesson, said in zip(lessons.values(), visit().evaluate(EXPLANATIONS, games), strict=True):
        assert lesson in said


def test_the_projector_shows_a_tournament_whole_until_after_it_stops(visit, daemon, tmp_path):
    for number in range(views.MAX_GAMES_SHOWN):
        daemon.pair(f"First {number}", f"Second {number}")
    (tmp_path / "roster").write_text("\n".join(LONG_NAMES))
    assert nimd("tournament", "start", "Cup", "--roster", tmp_path / "roster").returncode == 0
    for name in LONG_NAMES:
        daemon.connect().open(name)
    screen = visit("#/projector")
    expect(screen.locator(".tiles li").first).to_contain_text(LONG_NAMES[0])
    fits_a_projector(screen)
    assert screen.evaluate(CUT_NAMES) == []
    assert nimd("tournament", "stop", 1).returncode == 0
    shows(screen, "Stopped by the host", ".leaders")
    go(screen, "#/projector/7")
    says(screen, "There is no tournament 7.")


def test_a_long_page_on_a_phone_keeps_its_place_and_its_end_in_reach(visit, daemon):
    daemon.play()
    page = sit(visit(screen="phone"), "Cy")
    shows(page, "You are in the queue", "#dock")
    shows(page, "Ada beat Ben")
    assert page.evaluate(TALL_NOTICE) <= 0
    press(page, "Stop waiting")
    expect(page.locator("#dock")).to_be_empty()
    shows(page, "Cy", "[data-key=people]")  # The page grows when this comes.
    page.get_by_role("link", name="Ada beat Ben").scroll_into_view_if_needed()
    place = page.evaluate("scrollY")
    follow(page, "Ada beat Ben")
    says(page, "Ada wins")
    page.go_back()
    shows(page, "Ada beat Ben")
    assert page.evaluate("scrollY") == place > 0


def test_a_browser_that_cannot_run_the_page_is_told_what_it_needs(visit):
    page = visit()
    page.route("**/app.js", lambda route: route.fulfill(content_type="text/javascript", body=""))
    page.reload()
    page.unroute("**/app.js")
    shows(page, "at least Safari 16")
