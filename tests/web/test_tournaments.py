import pytest

from nimd.tournaments.plan import Plan
from nimd.web.http import api, exchange
from nimd.web.play.ticket import CHECK_SECONDS
from tests.web.pages import NIM, Page, ask, get, pass_time, response


@pytest.fixture
def cup(site):
    return site.run(site.director.create(Plan("Cup", roster=("Ada", "Ben", "Cy"))))


def test_an_entrant_is_told_what_they_wait_for(site, cup):
    ada = Page(site, "Ada").do("seek", **NIM)
    assert ada.last("you")["tournament"] == cup
    assert ada.do("entries", name="Ada").last("entries")["entries"][0]["waiting_for"] == [
        "Ben",
        "Cy",
    ]


def test_a_waiting_entrant_cannot_be_challenged(site, cup):
    Page(site, "Ada").do("seek", **NIM)
    assert "tournament" in Page(site, "Di").do("challenge", name="Ada", **NIM).refusal()


def test_an_entrant_is_listed_as_waiting(site, cup):
    Page(site, "Ada").do("seek", **NIM)
    assert get(site, "/api/online").json()[0]["state"] == "waiting"


def test_an_entrant_can_stop_waiting(site, cup):
    ada = Page(site, "Ada").do("seek", **NIM)
    assert ada.do("withdraw").last("you")["tournament"] is None


def test_one_who_is_not_on_the_roster_cannot_enter(site, cup):
    assert "Di is not on the roster of Cup" in Page(site, "Di").do("enter", id=cup).refusal()


def entrants(site, cup):
    return [Page(site, name).do("enter", id=cup) for name in ("Ada", "Ben")]


def test_entrants_are_seated_again_without_asking(site, cup):
    ada, _ = entrants(site, cup)
    ada.do("resign")
    assert not site.lobby.matches
    pass_time(site, CHECK_SECONDS + 0.1)
    assert list(site.lobby.matches) == [2]


def test_an_entrant_who_reloads_while_waiting_is_seated(site, cup):
    ada = Page(site, "Ada").do("enter", id=cup)
    ada.client.leave()
    ada = Page(site).do("resume", token=ada.token)
    Page(site, "Ben").do("enter", id=cup)
    assert ada.last("play")["tournament"] == cup


def test_one_who_loses_on_time_is_not_seated_until_they_go_on(site):
    cup = site.run(site.director.create(Plan("Cup", roster=("Ada", "Ben"), move_timeout=5)))
    late = next(page for page in entrants(site, cup) if page.last("play")["seat"] == 0)
    pass_time(site, 10)
    assert (late.last("you")["entry"]["paused"], site.lobby.matches) == ("timeout", {})
    assert late.do("enter", id=cup).last("play")["id"] == 2


def test_those_in_a_game_are_told_that_the_host_has_stopped_the_tournament(site, cup):
    ada, _ = entrants(site, cup)
    site.run(site.director.stop(cup))
    pass_time(site, CHECK_SECONDS + 0.1)
    assert ada.last("notice")["text"].startswith("The host has stopped Cup. This game")


def test_an_entrant_waits_for_a_tournament_that_is_still_being_loaded(site, cup):
    tournament, site.director._taking_over = site.director.running.pop(cup), True
    site.director.pause()
    ada = Page(site, "Ada").do("enter", id=cup)
    site.director.running[cup] = tournament
    pass_time(site, CHECK_SECONDS + 0.1)
    assert (ada.take("refused"), site.lobby.players["Ada"].reserved_by) == ([], tournament)


def test_a_stopped_tournament_has_no_more_games_for_an_entrant(site, cup):
    ada = Page(site, "Ada").do("enter", id=cup)
    site.run(site.director.stop(cup))
    assert "no more games" in ada.last("notice")["text"]
    assert not ada.last("you")["tournament"]
    assert ada.do("enter", id=cup).take("refused")


def test_an_exclusive_tournament_refuses_the_queue_and_leaves_no_ticket(site):
    cup = site.run(site.director.create(Plan("Cup", roster=("Ada", "Ben"), exclusive=True)))
    site.run(site.director.stop(cup))
    ada = Page(site, "Ada").do("seek", **NIM)
    assert "Cup has no more games for you" in ada.refusal()
    assert not site.lobby.players["Ada"].ticket.active


def test_a_dropped_entrant_is_told(site, cup):
    ada = Page(site, "Ada").do("enter", id=cup)
    site.run(site.director.drop(cup, ["Ada"]))
    pass_time(site, 1)
    assert ada.last("notice")["text"] == "The host has taken you out of Cup."


def test_an_entrant_is_told_that_an_arena_comes_first(site, cup):
    site.run(site.director.create(Plan("Blitz", "arena", minutes=5)))
    assert "Blitz, which comes first" in Page(site, "Ada").do("enter", id=cup).refusal()


def test_a_last_refusal_is_shown_to_its_entrant_and_to_nobody_else(site, cup):
    site.director.running[cup].record_refusal("Ada", "10 Invalid: a NUL")
    site.run(site.director.stop(cup))
    pages = Page(site, "Ada"), Page(site, "Ben"), Page(site)
    answers = [page.do("last_refusal", id=cup, name="Ada").take("last_refusal") for page in pages]
    assert [[one["text"] for one in each] for each in answers] == [
        ["10 Invalid: a NUL"],
        [None],
        [],
    ]
    assert "NUL" not in str(get(site, f"/api/tournaments/{cup}").json())


def test_a_guest_cannot_enter_a_tournament(site):
    arena = site.run(site.director.create(Plan("Arena", "arena", minutes=5)))
    assert Page(site).do("guest").do("enter", id=arena).take("refused")
    assert not site.lobby.queues


def test_the_feed_and_the_api_follow_the_standings(site, cup):
    onlooker = Page(site).do("tournament", id=cup)
    ada, _ = (Page(site, name).do("enter", id=cup) for name in ("Ada", "Ben"))
    pass_time(site, 0.6)
    assert onlooker.last("tournament")["boards"][0]["tournament"] == cup
    ada.do("resign").do("withdraw")
    pass_time(site, 4)
    [listed] = get(site, "/api/tournaments").json()
    whole = get(site, f"/api/tournaments/{cup}").json()
    assert (listed["title"], whole["standings"][0]["name"], len(whole["crosstable"])) == (
        "Cup",
        "Ben",
        3,
    )
    assert onlooker.last("tournament")["standings"] == whole["standings"]
    found = get(site, f"/api/tournaments/{cup}/standings?search=BE").json()
    assert found == whole["standings"][:1]
    site.run(site.admin.forget("Ben"))
    assert b"Ben" not in get(site, f"/api/tournaments/{cup}/standings").body


def test_an_unknown_tournament_has_no_feed(site, cup):
    assert Page(site).do("tournament", id=cup + 1).take("refused")


@pytest.mark.parametrize("path", ["", "?crosstable=false"])
def test_a_small_tournament_is_shown_as_it_is_now(site, cup, path):
    path = f"/api/tournaments/{cup}{path}"
    assert get(site, path).json()["state"] == "running"
    site.run(site.director.stop(cup))
    assert get(site, path).json()["state"] == "stopped"


@pytest.mark.parametrize("path", ["", "/standings"])
def test_those_who_ask_for_a_large_tournament_share_one_reading(site, cup, path, monkeypatch):
    monkeypatch.setattr(api, "SMALL_BYTES", 100)
    path = f"/api/tournaments/{cup}{path}"
    site.worker.stuck, before = True, site.worker.runs
    waiting = [ask(site, path) for _ in range(3)]
    site.worker.finish()
    [body] = {*(response(client).body for client in waiting), get(site, path).body}
    assert site.worker.runs == before + 1
    assert b"Ben" in body
    Page(site, "Ben")
    site.run(site.admin.forget("Ben"))
    assert b"Ben" not in get(site, path).body
    Page(site, "Ada").do("enter", id=cup)
    pass_time(site, 1)
    assert b'"status":"waiting"' in get(site, path).body


def test_a_reading_that_fails_is_refused_to_all_who_shared_it_and_not_kept(site):
    site.worker.stuck = True
    waiting = [ask(site, "/api/tournaments/1") for _ in range(2)]
    site.worker.finish()
    assert [response(client).status for client in waiting] == [404, 404]
    site.run(site.director.create(Plan("Cup", roster=("Ada", "Ben"))))
    assert get(site, "/api/tournaments/1").status == 200


@pytest.mark.parametrize("way_out", ["writeConnectionLost", "connectionLost"])
def test_large_answers_that_are_not_read_are_limited(site, monkeypatch, way_out):
    roster = [f"entrant {number}" for number in range(150)]
    site.run(site.director.create(Plan("Arena", "arena", minutes=5, roster=roster)))
    path = "/api/tournaments/1"
    monkeypatch.setattr(exchange, "MAX_BUFFERED_BYTES", 2.5 * len(get(site, path).body))
    slow = [ask(site, path) for _ in range(2)]
    assert [get(site, other).status for other in (path, f"{path}/standings")] == [503, 200]
    getattr(slow[0].protocol, way_out)()
    assert get(site, path).status == 200


@pytest.mark.parametrize(("board", "entered"), [("misere", 1), ("nim", None)])
def test_the_page_enters_a_misere_tournament_only_by_asking_for_misere(site, board, entered):
    site.run(site.director.create(Plan("Cup", roster=("Ada", "Ben"), game="misere")))
    ada = Page(site, "Ada").do("seek", board=board, best_of=1)
    assert ada.last("you")["tournament"] == entered
