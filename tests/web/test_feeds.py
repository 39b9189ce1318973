import json

from nimd.core.player import Player, Terms
from nimd.games import Nim
from nimd.web import views
from tests.daemons import SHORT_GAME
from tests.web.pages import (
    Page,
    against,
    get,
    pass_time,
    two_pages,
    win_short_nim,
)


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
    assert lobby["waiting"] == [{"name": "player 100", "board": "nim", "best_of": 1}]


def test_a_spectator_is_led_to_the_next_game_of_a_series(site):
    ada, ben = two_pages(site, best_of=3)
    spectator = Page(site).do("watch", id=1)
    win_short_nim(ada, ben)
    pass_time(site, 0.2)
    first = spectator.last("watch")
    assert (first["winner"], first["series"]["wins"], first["next"]) == ("Ada", [1, 0], 2)
    spectator.do("watch", id=2)
    ben.do("resign")
    pass_time(site, 0.2)
    assert spectator.last("watch")["next"] is None


def test_a_page_that_follows_nothing_is_sent_only_heartbeats(site):
    page = Page(site).do("unwatch")
    page.take("lobby")
    site.pair("ngp")
    pass_time(site, 11)
    assert page.take("beat")
    assert not page.heard


def test_a_forgotten_name_is_shown_to_no_page_that_comes_afterwards(site):
    onlooker = Page(site)
    against(site)[0].do("resign")
    pass_time(site, 2)
    assert onlooker.last("lobby")["recent"][0]["players"] == ["Ada", "Ben"]
    site.run(site.admin.forget("Ada"))
    lobby = Page(site).last("lobby")
    assert "Ada" not in json.dumps(lobby)
    assert lobby["recent"][0]["players"][0] == "[forgotten]"
    assert get(site, "/api/players/[forgotten]").status == 404
    assert get(site, "/api/games/1").headers["cache-control"] == "no-store"


def test_the_largest_lobby_fits_what_a_page_may_leave_unread(site):
    for number in range(100):
        if number == 20:
            for client in site.clients:
                client.leave()
        site.connect("ngp").send("0|78|OPEN|" + f"{number:02}" + '"' * 70 + "|")
    for number in range(30):
        Page(site, f"{number:02}" + "\\" * 70)
    pass_time(site, 2)
    assert 15_000 < len(json.dumps(Page(site).last("lobby"))) < 40_000


def test_a_feed_whose_page_went_during_its_first_read_is_not_kept(site):
    site.worker.stuck = True
    Page(site).client.leave()
    site.worker.finish()
    assert not site.factories["web"]._publisher._stale


def test_a_page_that_keeps_changing_feeds_cannot_fill_the_queue_of_queries(site):
    page, site.worker.stuck = Page(site), True
    for _ in range(5):
        page.do("unwatch").do("lobby")
    waiting = len(site.worker.jobs)
    site.worker.finish()
    pass_time(site, 0.2)
    assert waiting == 1
    assert page.last("lobby")["recent"] == []
