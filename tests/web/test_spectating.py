"""What someone who is only looking is shown: series, the projector's tournament, and searches."""

import time

import pytest

from nimd.records.tables import queries, writing
from nimd.tournaments.plan import Plan
from nimd.web import series
from nimd.web.spectate import feeds
from tests.restart.test_browsers import RestartingSite
from tests.web.pages import Page, get, pass_time, two_pages, win_short_nim

SHORT_SERIES = {"board": "heaps", "best_of": 3}


def series_of(site, id):
    return get(site, f"/api/games/{id}").json()["series"]


def test_a_finished_game_leads_to_the_live_one_of_its_series(site):
    ada, ben = two_pages(site, best_of=5)
    win_short_nim(ada, ben)
    win_short_nim(ben, ada)
    assert series_of(site, 1) == {
        "best_of": 5,
        "played": 1,
        "wins": [1, 1],
        "over": False,
        "winner": None,
        "latest": 3,
    }


def test_each_game_has_the_final_score_in_the_order_of_its_own_seats(site):
    ada, ben = two_pages(site, best_of=3)
    win_short_nim(ada, ben)
    ben.do("resign")
    found = [series_of(site, id) for id in (1, 2)]
    assert [(each["played"], each["wins"], each["winner"]) for each in found] == [
        (1, [2, 0], "Ada"),
        (2, [0, 2], "Ada"),
    ]


@pytest.mark.parametrize("best_of", [1, 3])
def test_a_game_is_not_counted_in_a_later_series_of_the_same_players(site, best_of):
    ada, ben = two_pages(site, best_of=best_of)
    ada.do("resign")
    before = series_of(site, 1)
    for page in (ada, ben):
        page.do("seek", board="heaps", best_of=5)
    win_short_nim(ada, ben)
    assert (series_of(site, 1), series_of(site, 2)["latest"]) == (before, 3)


def test_a_series_is_found_though_its_house_bot_has_played_others_meanwhile(site):
    ada = Page(site, "Ada").do("challenge", name="bot.perfect", side="second", **SHORT_SERIES)
    while 1 in site.lobby.matches:
        match = site.lobby.matches[1]
        if match.turn:
            match.play(1, match.position.legal_moves()[-1])
        pass_time(site, 1)
    for number in range(3):
        Page(site, f"B{number}").do("challenge", name="bot.perfect", **SHORT_SERIES).do("resign")
    ada.do("resign")
    assert series_of(site, 1)["latest"] == 2


def test_a_game_from_before_a_restart_still_leads_to_the_live_one():
    site = RestartingSite()
    win_short_nim(*two_pages(site, best_of=3))
    results = site.recorder.read_now(lambda db: [queries.result(db, 1)])
    site.restart()
    # This world's results are in memory, so they are carried over by hand.
    site.run(site.recorder.write(lambda db: writing.write(db, results)))
    assert series_of(site, 1)["latest"] == 2
    site.finish()


def test_a_series_does_not_show_a_forgotten_name(site):
    two_pages(site, best_of=3)[1].do("resign")
    site.run(site.admin.forget("Ada"))
    assert b"Ada" not in get(site, "/api/games/1").body


def test_only_the_latest_series_are_remembered(site, monkeypatch):
    monkeypatch.setattr(series, "MAX_SERIES_REMEMBERED", 1)
    ada = Page(site, "Ada")
    for _ in range(2):
        ada.do("challenge", name="bot.easy", **SHORT_SERIES).do("resign")
    assert [series_of(site, id) is None for id in (1, 2)] == [True, False]


def start(site, *roster):
    return site.run(site.director.create(Plan("Cup", roster=roster)))


def featured(site):
    page = Page(site)
    pass_time(site, 2)
    return page.last("lobby")["featured"]


def test_the_projector_prefers_a_running_tournament(site):
    running = start(site, "Ada", "Ben")
    site.run(site.director.stop(start(site, "Cy", "Di")))
    assert featured(site) == running


def test_the_projector_keeps_the_tournament_that_was_stopped_last(site, monkeypatch):
    older, newer = start(site, "Ada", "Ben"), start(site, "Cy", "Di")
    site.run(site.director.stop(newer))
    later = time.time() + 1
    monkeypatch.setattr(time, "time", lambda: later)
    site.run(site.director.stop(older))
    assert featured(site) == older


def test_the_projector_lets_an_ended_tournament_go(site, monkeypatch):
    site.run(site.director.stop(start(site, "Ada", "Ben")))
    later = time.time() + feeds.LINGER_SECONDS + 1
    monkeypatch.setattr(time, "time", lambda: later)
    assert featured(site) is None


def test_live_games_can_be_kept_to_one_tournament(site):
    site.pair("ngp")
    id = start(site, "Cy", "Di")
    for name in ("Cy", "Di"):
        site.seek("ngp", name)
    assert [game["id"] for game in get(site, f"/api/games?tournament={id}").json()] == [2]


@pytest.mark.parametrize("path", ["online", "leaderboard"])
@pytest.mark.parametrize(
    ("name", "typed"),
    [
        ("Łukasz", "lukasz"),
        ("Søren", "SOREN"),
        ("Đào", "dao"),
        ("Strauß", "STRAUSS"),
        ("Strauss", "au%C3%9F"),
        ("Ærø", "aero"),
        ("Kjaer", "kj%C3%86r"),
        ("Jesse Weiß", "jesse+weiss"),
        ("I\u015f\u0131k", "isik"),
        ("Lukasz", "%C5%81uk"),
        ("O\u2019Neil", "o'n"),
        ("O'Neil", "o%E2%80%99n"),
    ],
)
def test_a_name_is_found_by_its_plain_letters(site, path, name, typed):
    win_short_nim(*(Page(site, each).do("seek", board="heaps", best_of=1) for each in (name, "Bo")))
    assert [row["name"] for row in get(site, f"/api/{path}?search={typed}").json()] == [name]
