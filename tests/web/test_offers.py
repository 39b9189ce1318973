import pytest

from nimd.core import challenges
from nimd.web.play import offers
from nimd.web.play.offers import INVITATION_SECONDS, OFFER_SECONDS
from nimd.web.play.sessions import INVITER_SECONDS
from tests.web.pages import (
    NIM,
    Page,
    against,
    two_pages,
    win_short_nim,
)


@pytest.fixture
def pages(site):
    return Page(site, "Ada"), Page(site, "Ben")


def invite(page, side="first"):
    [offer] = page.do("invite", side=side, **NIM).offers()
    return offer["code"]


def test_a_challenge_to_a_browser_is_an_offer_and_who_accepts_has_asked(site, pages):
    ada, ben = pages
    ada.do("challenge", name="Ben", board="tictactoe", best_of=3, side="second")
    [offer] = ben.offers()
    assert (offer["rival"], offer["best_of"], offer["seat"]) == ("Ada", 3, 0)
    assert not site.lobby.matches
    assert "taken" in Page(site, "Cy").do("accept", code=offer["code"]).refusal()
    game = ben.do("accept", code=offer["code"]).do("resign").last("play")
    assert (game["players"], game["unrated"]) == (["Ben", "Ada"], None)
    assert ada.offers() == ben.offers() == []


@pytest.mark.parametrize(
    ("how", "told", "words"),
    [
        ("decline", 0, "Ben has declined your challenge."),
        ("lapse", 0, "The challenge has lapsed."),
        ("leave", 0, "Ben has left."),
        ("play", 0, "Ben has started another game."),
        ("withdraw", 1, "Ada has withdrawn the challenge."),
        ("seek", 1, "Ada has withdrawn the challenge."),
    ],
)
def test_an_offer_that_is_not_accepted_closes_with_a_reason(site, pages, how, told, words):
    ada, ben = pages
    code = ada.do("challenge", name="Ben", **NIM).offers()[0]["code"]
    {
        "decline": lambda: ben.do("decline", code=code),
        "lapse": lambda: site.clock.advance(OFFER_SECONDS),
        "leave": lambda: ben.do("leave"),
        "play": lambda: ben.do("challenge", name="bot.easy", **NIM),
        "withdraw": lambda: ada.do("withdraw"),
        "seek": lambda: ada.do("seek", **NIM),
    }[how]()
    assert pages[told].last("notice")["text"] == words
    assert ada.offers() == []
    assert ben.do("accept", code=code).take("refused")
    assert not ada.take("play")


@pytest.mark.parametrize(("asked", "best_of", "seated"), [(1, 1, 1), (3, 3, 1), (1, 9, 0)])
def test_one_who_waits_is_taken_at_once_but_not_for_longer(site, pages, asked, best_of, seated):
    pages[1].do("seek", board="nim", best_of=asked)
    pages[0].do("challenge", name="Ben", board="nim", best_of=best_of)
    assert len(site.lobby.matches) == seated != len(pages[1].offers())


def test_nim3_lists_and_seats_a_browser_only_for_what_it_has_asked(site, pages):
    cy = site.login("cy")
    pages[1].do("seek", **NIM)
    listed = cy.ask("WHO").body
    assert "Ben" in listed
    assert "Ada" not in listed
    assert cy.ask("PLAY Ada").status == cy.ask("PLAY Ben 9").status == 401
    assert cy.ask("PLAY Ben").status == 203


@pytest.mark.parametrize("best_of", [1, 3])
def test_a_rematch_waits_for_both_and_swaps_the_first_games_seats(site, best_of):
    ada, ben = two_pages(site, best_of=best_of)
    win_short_nim(ada, ben)
    if best_of > 1:
        ben.do("resign")
    ada.do("rematch")
    assert ben.offers()[0]["kind"] == "rematch"
    assert not site.lobby.matches
    game = ben.do("rematch").last("play")
    assert (game["players"], game["ended"], bool(game["series"])) == (
        ["Ben", "Ada"],
        None,
        best_of > 1,
    )


def test_a_rematch_with_one_who_has_left_is_refused(site):
    page, _ = against(site)
    assert page.do("resign").do("rematch").refusal() == "Your opponent has left."


def test_a_rematch_with_a_bot_swaps_seats(site):
    page = Page(site, "Ada")
    page.do("challenge", name="bot.easy", **NIM).do("resign").do("rematch")
    assert page.last("play")["players"] == ["bot.easy", "Ada"]


def test_one_who_is_declined_several_times_cannot_ask_again(site, pages):
    ada, ben = pages
    for _ in range(challenges.MAX_DECLINES):
        ben.do("decline", code=ada.do("challenge", name="Ben", **NIM).offers()[0]["code"])
    assert "several times" in ada.do("challenge", name="Ben", **NIM).refusal()


def test_a_player_is_shown_only_a_few_offers_at_once(site):
    ben = Page(site, "Ben")
    crowd = [Page(site, name).do("challenge", name="Ben", **NIM) for name in "CDEF"]
    assert len(ben.offers()) == offers.MAX_RECEIVED
    assert "other offers" in crowd[-1].refusal()


@pytest.mark.parametrize(("side", "first"), [("first", "Ada"), ("second", "Ben")])
def test_an_invitation_keeps_its_link_as_its_terms_change(site, pages, side, first):
    ada, ben = pages
    code = invite(ada, "either")
    assert invite(ada, side) == code
    assert ben.do("accept", code=code).last("play")["players"][0] == first


def test_an_invitation_cannot_be_accepted_by_its_sender(pages):
    assert "your own" in pages[0].do("accept", code=invite(pages[0])).refusal()


def test_an_invitation_is_used_once(site, pages):
    code = invite(pages[0])
    pages[1].do("accept", code=code)
    assert "taken" in Page(site, "Cy").do("accept", code=code).refusal()


def test_a_coin_gives_either_side(site, pages):
    ada, ben = pages
    seats = set()
    for _ in range(6):
        seats.add(ben.do("accept", code=invite(ada, "either")).do("resign").last("play")["seat"])
    assert seats == {0, 1}


def test_an_invitation_waits_for_a_host_who_has_stepped_away(site, pages):
    ada, ben = pages
    code = invite(ada)
    ada.client.leave()
    site.clock.advance(INVITER_SECONDS - 1)
    Page(site, "Cy").do("accept", code=code).client.leave()
    assert ben.do("accept", code=code).offers()[0]["agreed"]
    assert not site.lobby.matches
    assert Page(site).do("resume", token=ada.token).last("play")["players"] == ["Ada", "Ben"]


def test_an_invitation_lapses(site, pages):
    code = invite(pages[0])
    site.clock.advance(INVITATION_SECONDS)
    assert "too long" in pages[1].do("accept", code=code).refusal()


def test_an_inviter_is_not_seated_until_her_page_has_answered(site, pages):
    ada, ben = (page.answer() for page in pages)
    ben.do("accept", code=invite(ada)).answer()
    site.clock.advance(20)
    ada.answer()
    assert not site.lobby.matches  # By now it is long since Ben's page answered.
    assert ben.answer().last("play")["players"] == ["Ada", "Ben"]


def test_an_invitation_outlasts_a_game_against_the_computer(site, pages):
    ada, ben = pages
    code = invite(ada)
    ada.do("challenge", name="bot.easy", **NIM)
    ben.do("accept", code=code)
    assert ada.offers()[0]["rival"] == "Ben"
    ada.do("resign")
    site.clock.advance(offers.ANSWER_SECONDS)
    assert ben.last("play")["players"] == ["Ada", "Ben"]


def test_an_inviter_who_asks_for_another_game_is_told_that_the_invitation_is_off(pages):
    invite(pages[0])
    assert "invitation is off" in pages[0].do("seek", **NIM).last("notice")["text"]


@pytest.mark.parametrize("who", [0, 1])
def test_an_offer_outlasts_a_reload(site, pages, who):
    code = pages[0].do("challenge", name="Ben", **NIM).offers()[0]["code"]
    pages[who].client.leave()
    assert Page(site).do("resume", token=pages[who].token).offers()[0]["code"] == code


def test_a_challenge_that_is_sent_twice_is_one_offer(pages):
    ada, ben = pages
    ada.do("challenge", name="Ben", **NIM).do("challenge", name="Ben", **NIM)
    assert len({offer["code"] for told in ben.take("offers") for offer in told["offers"]}) == 1


@pytest.mark.parametrize(
    ("verb", "is_open", "game"),
    [("here", True, None), ("withdraw", False, None), ("accept", False, 1)],
)
def test_a_link_says_whether_it_is_open_or_which_game_it_started(site, pages, verb, is_open, game):
    code = invite(pages[0])
    pages[verb == "accept"].do(verb, code=code)
    found = Page(site).do("invitation", code=code).last("invitation")
    assert (found["open"], found["game"]) == (is_open, game)


def test_a_rematch_does_not_go_to_a_stranger_who_has_the_rivals_name(site):
    ada, guest = Page(site, "Ada").do("seek", **NIM), Page(site).do("guest").do("seek", **NIM)
    guest.do("resign").client.leave()
    assert Page(site).do("guest").last("you")["name"] == "guest"
    assert ada.do("rematch").refusal() == "Your opponent has left."


def test_a_rematch_can_be_offered_after_a_reload(site):
    ada, ben = two_pages(site)
    ada.do("resign").client.leave()
    Page(site).do("resume", token=ada.token).do("rematch")
    assert ben.offers()[0]["kind"] == "rematch"
