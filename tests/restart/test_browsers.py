from pathlib import Path

import pytest

from nimd.core.challenges import MAX_DECLINES
from nimd.restart.state import DaemonState
from nimd.web.http.websocket import KICKED
from nimd.web.play.offers import OFFER_SECONDS
from nimd.web.play.sessions import RESUME_SECONDS
from tests.restart.world import RestartingWorld
from tests.web.pages import KEY, NIM, Page, Site, against, response, two_pages, win_short_nim

FIXTURE = Path(__file__).with_name("fixtures") / "v1-browsers.json"


class RestartingSite(Site, RestartingWorld):
    def state(self):
        return DaemonState(
            self.lobby, self.limiter, self.admin, self.director, self.factories.get("web")
        )


@pytest.fixture
def site():
    site = RestartingSite(move_timeout=100)
    yield site
    site.finish()


def back(site, page):
    page.take()
    assert page.closed_with == 1012
    assert not page.take("notice")
    page.client.leave()
    return Page(site).do("resume", token=page.token)


def fill(site):
    """Something of every kind. The fixture was taken from this, and is never written again."""
    ada, ben = two_pages(site, best_of=3)
    win_short_nim(ada, ben)
    cy = Page(site, "Cy").do("invite", side="second", **NIM)
    di, ed = Page(site, "Di"), Page(site, "Ed").do("seek", board="tictactoe", best_of=1)
    di.do("challenge", name="Ed", **NIM)
    return ada, ben, cy, di, ed


def test_games_queues_offers_and_invitations_go_on(site):
    before = fill(site)
    code = before[2].offers()[0]["code"]
    site.clock.advance(10)
    site.restart()
    ada, ben, cy, di, ed = (back(site, page) for page in before)
    game = ada.last("play")
    assert (game["series"]["wins"], game["seconds_left"], game["away"]) == ([0, 1], 90, [None] * 2)
    assert ed.last("you")["waiting"]["board"] == "tictactoe"
    [offer] = ed.offers()
    assert offer["seconds_left"] == OFFER_SECONDS - 10
    ed.do("accept", code=offer["code"])
    assert di.last("play")["players"] == ["Di", "Ed"]
    Page(site, "Flo").do("accept", code=code)
    assert cy.last("play")["players"] == ["Flo", "Cy"]
    ben.do("resign").do("rematch")
    assert ada.do("rematch").last("play")["players"] == ["Ben", "Ada"]


def test_a_snapshot_of_version_1_is_restored(site):
    site.carried = [site.connect("web") for _ in range(5)]
    site.restore(FIXTURE.read_bytes())
    tokens = {session.name: session.token for session in site.factories["web"].sessions}
    assert Page(site).do("resume", token=tokens["Ada"]).last("play")["series"]["played"] == 1
    assert [offer.kind for offer in site.factories["web"].offers] == ["invitation", "challenge"]


def test_a_page_is_told_how_much_of_what_it_sent_was_acted_on(site):
    page, rival = against(site)
    site.pause()
    page.do("move", first=0, second=1)
    site.restore(site.hand_over())
    assert page.last("restarting")["heard"] == 2
    assert not rival.take()
    assert back(site, page).last("play")["moves"] == []


def test_one_who_was_away_keeps_the_time_that_they_had(site):
    page, rival = against(site)
    page.client.leave()
    site.clock.advance(RESUME_SECONDS - 5)
    site.restart()
    site.clock.advance(4)
    assert not rival.closed
    site.clock.advance(1)
    assert rival.take().endswith(b"Forfeit|")


def test_a_key_and_a_kick_are_carried(site):
    site.claim("Cy")
    cy, (ada, _) = Page(site, KEY), against(site)
    ada.client.leave()
    site.admin.kick("Ada")
    site.restart()
    assert back(site, cy).last("you")["claimed"]
    kicked = Page(site).do("resume", token=ada.token)
    kicked.take()
    assert kicked.closed_with == KICKED


def test_half_a_request_is_carried(site):
    client = site.connect("web").send("GET /healthz HTTP/1.1\r\nHost: a\r\nX: ")
    site.restart()
    assert response(client.send("y\r\n\r\n")).body == b"ok\n"


def test_a_browsers_game_is_aborted_if_the_web_port_has_gone(site, monkeypatch):
    _, rival = against(site)
    boot = site.boot
    monkeypatch.setattr(site, "boot", lambda: (boot(), site.factories.pop("web")))
    site.restart()
    assert rival.closed
    assert b"Forfeit" not in rival.take()


def test_a_result_that_a_dropped_page_has_not_seen_is_kept(site):
    page, rival = against(site)
    page.client.leave()
    rival.leave()
    site.restart()
    assert Page(site).do("resume", token=page.token).last("play")["winner"] == "Ada"


def test_declined_challenges_are_still_counted(site):
    ada, ben = Page(site, "Ada"), Page(site, "Ben")
    for _ in range(MAX_DECLINES):
        ada.do("challenge", name="Ben", **NIM)
        ben.do("decline", code=ben.offers()[0]["code"])
    ada.take("notice")
    site.restart()
    ada, _ = back(site, ada), back(site, ben)
    assert "declined you" in ada.do("challenge", name="Ben", **NIM).refusal()


def test_a_name_that_is_claimed_during_the_restart_is_taken_from_its_holder(site):
    squatter = site.seek("ngp", "Ada")
    site.pause()
    data, boot = site.hand_over(), site.boot
    site.boot = lambda: (boot(), site.claim("Ada"))
    site.restore(data)
    assert squatter.closed
