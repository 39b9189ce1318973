"""What a host can do, as the players and the records see it."""

import pytest
from twisted.internet.defer import ensureDeferred

from nimd.admin.claims_cache import POLL_SECONDS
from nimd.admin.commands import Declined
from nimd.core.names.keys import Claim, hash_key
from nimd.tournaments.plan import Plan
from tests.admin.conftest import outcome
from tests.records.helpers import result

KEY, OTHER_KEY = "key-7h2kq9x0m4bnw8c1zr5t", "key-3vq8d1xk6p0zj9w2m5tc"
everywhere = pytest.mark.parametrize("protocol", ["ngp", "nim3", "hello", "ttt"])


def claim(world, name, key=KEY, replace=False):
    return outcome(world.host.claim([Claim(name, hash_key(key))], replace))


def games(world):
    return world.rows("SELECT first, second, winner, reason FROM games ORDER BY seq")


def test_who_has_a_row_for_each_player(hosted):
    claim(hosted, "Cy")
    hosted.pair("ngp")
    hosted.seek("ttt", KEY)
    hosted.login("Di").ask(f"OBSERVE {min(hosted.lobby.matches)}")
    hosted.login("Ed")
    hosted.connect("hello")
    rows, unnamed = hosted.host.who()
    assert [tuple(row.values()) for row in rows] == [
        ("Ada", "ngp", "192.0.2.1:1234", "playing", False),
        ("Ben", "ngp", "192.0.2.1:1234", "playing", False),
        ("Cy", "ttt", "192.0.2.1:1234", "waiting", True),
        ("Di", "nim3", "192.0.2.1:1234", "observing", False),
        ("Ed", "nim3", "192.0.2.1:1234", "idle", False),
    ]
    assert unnamed == 1


@everywhere
def test_the_opponent_sees_a_kick_just_as_a_hang_up(make_hosted, protocol):
    kicked, left = make_hosted(), make_hosted()
    (ada, ben), (other_ada, other_ben) = kicked.pair(protocol), left.pair(protocol)
    kicked.host.kick("Ada")
    other_ada.leave()
    hear = type(ben).hear if protocol == "nim3" else type(ben).take
    assert hear(ben) == hear(other_ben) and ada.closed
    assert games(kicked) == [("Ada", "Ben", 1, "forfeit")]
    assert kicked.log.lines(f"admin: Ada: kicked from {protocol} 192.0.2.1:1234")


@everywhere
def test_a_bar_holds_against_the_key_and_until_its_time_is_up(hosted, protocol):
    claim(hosted, "Ada")
    hosted.seek(protocol, KEY)
    hosted.host.kick("ada", 2)
    hosted.clock.advance(119)
    hosted.seek(protocol, KEY)
    assert not hosted.lobby.players
    hosted.clock.advance(1)
    hosted.seek(protocol, KEY)
    assert list(hosted.lobby.players) == ["Ada"]


def test_an_absent_name_can_be_barred_and_let_back(hosted):
    hosted.host.kick("Ada", 5)
    assert hosted.seek("ngp", "Ada").closed
    hosted.host.kick("Ada", 0)
    assert not hosted.seek("ngp", "Ada").closed


@pytest.mark.parametrize(
    ("name", "minutes", "message"),
    [
        ("ada", None, 'nobody is connected as ada; did you mean "Ada"'),
        ("bot.easy", 5, "house bot"),
        ("Ada", float("nan"), "up to a year"),
        (KEY, None, r"as \[a key\]$"),
    ],
)
def test_a_kick_that_cannot_be_done_changes_nothing(hosted, name, minutes, message):
    ada = hosted.login("Ada")
    with pytest.raises(Declined, match=message):
        hosted.host.kick(name, minutes)
    assert not ada.closed and not hosted.lobby.names.bars


@everywhere
def test_whoever_holds_a_name_when_it_is_claimed_goes_and_nobody_loses(hosted, protocol):
    ada, _ = hosted.pair(protocol)
    claim(hosted, "ADA")
    assert ada.closed and games(hosted) == [("Ada", "Ben", None, "aborted")]


def test_a_name_that_looks_like_a_key_goes_with_the_first_claim(hosted):
    client = hosted.login(OTHER_KEY)
    claim(hosted, "Ada")
    assert client.closed and OTHER_KEY not in str(hosted.log.lines("admin"))


def test_a_claimed_name_keeps_its_key(hosted):
    claim(hosted, "Ada")
    ada = hosted.login(KEY)
    assert claim(hosted, "ada", OTHER_KEY) == [("Ada", hash_key(KEY))]
    assert not ada.closed and hosted.seek("ngp", OTHER_KEY).closed


def test_a_replaced_key_puts_out_its_holder_and_keeps_the_spelling(hosted):
    claim(hosted, "Ada")
    ada = hosted.login(KEY)
    claim(hosted, "ada", OTHER_KEY, replace=True)
    assert ada.closed and hosted.seek("ngp", KEY).closed
    hosted.login(OTHER_KEY)
    assert list(hosted.lobby.players) == ["Ada"]
    assert hosted.log.lines("admin: replaced the key of ada")


@pytest.mark.parametrize("bad", ["bot.easy", "[Forgotten]", "a|b", " ", OTHER_KEY])
def test_one_bad_name_and_nothing_is_claimed(hosted, bad):
    with pytest.raises(Declined, match="nothing was claimed"):
        outcome(hosted.host.claim([Claim("Ada", "1"), Claim(bad, "2")], False))
    assert hosted.rows("SELECT * FROM claims") == [] and hosted.lobby.names.claims is None


@pytest.mark.parametrize("private", [False, True])
def test_a_released_name_is_anyones_and_its_key_is_no_name(hosted, private):
    hosted.lobby.names.require_keys = private
    claim(hosted, "Ada")
    ada = hosted.login(KEY)
    assert outcome(hosted.host.release(["ada"])) == ["Ada"]
    assert ada.closed == private and hosted.seek("ngp", KEY).closed
    assert hosted.seek("ngp", "ADA").closed == private


def test_one_name_that_is_not_claimed_and_nothing_is_released(hosted):
    claim(hosted, "Ada")
    with pytest.raises(Declined, match="Ben is not claimed"):
        outcome(hosted.host.release(["Ada", "Ben"]))
    assert len(hosted.rows("SELECT * FROM claims")) == 1


@everywhere
def test_forget_takes_a_player_out_of_a_game_and_then_out_of_its_record(hosted, protocol):
    claim(hosted, "Ada")
    ada, _ = hosted.seek(protocol, KEY), hosted.seek(protocol, "Ben")
    assert "out of 1 game, and its key is void" in outcome(hosted.host.forget("Ada"))
    assert ada.closed and games(hosted) == [("[forgotten]", "Ben", 1, "forfeit")]
    assert hosted.rows("SELECT name, wins FROM standings") == [("Ben", 1)]
    assert not hosted.lobby.names.is_claimed("Ada")


def test_forget_waits_for_a_series_whose_last_result_is_not_stored_yet(hosted):
    ada, _ = hosted.login("Ada"), hosted.login("Ben")
    ada.ask("PLAY Ben 3")
    [match] = hosted.lobby.matches.values()
    hosted.worker.stuck = True
    for pile, stones in enumerate(match.position.piles):
        match.play(match.turn, (pile, stones))
    forgetting = ensureDeferred(hosted.host.forget("Ada"))
    while hosted.worker.jobs:  # One at a time, as a thread would.
        done, job = hosted.worker.jobs.pop(0)
        done.callback(job())
    hosted.worker.finish()
    assert "out of 2 games" in forgetting.result and "Ada" not in str(games(hosted))


@pytest.mark.parametrize("typed", ["Ada ", " Ada", "A\u200bda", r"\x41da"])
def test_forget_puts_out_whoever_the_records_take_the_text_for(hosted, typed):
    for client in hosted.pair("ngp"):
        client.leave()
    ada, _ = hosted.pair("ngp")
    assert "Forgot Ada: the name is out of 2 games" in outcome(hosted.host.forget(typed))
    assert ada.closed and "Ada" not in str(games(hosted))


def test_forget_spares_the_namesake_of_an_old_name_with_a_space(hosted):
    hosted.recorder.record(result(10**6, "Ada ", "Ben"), lambda *_: None, more_coming=False)
    ada, _ = hosted.pair("ngp")
    assert "out of 1 game" in outcome(hosted.host.forget("Ada ")) and not ada.closed


def test_kick_and_release_overlook_what_cannot_be_seen(hosted):
    claim(hosted, "Ada")
    ada = hosted.seek("ngp", KEY)
    assert "kicked" in hosted.host.kick("A\u200bda ") and ada.closed
    assert outcome(hosted.host.release(["A\u200bda "])) == ["Ada"]


def test_forget_finds_a_name_that_is_only_on_a_roster(hosted):
    hosted.director.start()
    outcome(hosted.director.create(Plan("Cup", roster=("Ada", "Ben"))))
    assert "out of 0 games and 1 tournament" in outcome(hosted.host.forget("Ben"))
    assert ("Ben",) not in hosted.rows("SELECT name FROM entrants")
    outcome(hosted.director.close())


def test_forget_takes_only_the_very_name(hosted):
    hosted.pair("ngp")[0].leave()
    with pytest.raises(Declined, match='under the name ada; did you mean "Ada"'):
        outcome(hosted.host.forget("ada"))
    assert games(hosted)[0][0] == "Ada"


def test_claims_hold_from_the_start_and_reach_every_daemon_on_the_file(make_hosted, tmp_path):
    first, second = make_hosted(tmp_path / "n.db"), make_hosted(tmp_path / "n.db")
    squatter = second.login("Ada")
    claim(first, "Ada")
    assert make_hosted(tmp_path / "n.db").seek("ngp", "Ada").closed
    second.clock.advance(POLL_SECONDS)
    assert squatter.closed and not second.seek("ngp", KEY).closed
    outcome(first.host.release(["Ada"]))
    second.clock.advance(POLL_SECONDS)
    assert not second.lobby.names.is_claimed("Ada")


def test_a_private_server_with_no_keys_says_so(hosted):
    hosted.host.stop()
    hosted.lobby.names.require_keys = True
    hosted.host.start()
    assert hosted.log.lines("nobody can play until")


def test_a_slow_poll_does_not_bring_back_older_claims(make_hosted, tmp_path):
    first, second = make_hosted(tmp_path / "n.db"), make_hosted(tmp_path / "n.db")
    claim(first, "Ada")
    second.worker.stuck = True
    second.clock.advance(POLL_SECONDS)
    polled, poll = second.worker.jobs.pop()
    older = poll()
    second.worker.finish()
    claim(second, "Ben", OTHER_KEY)
    polled.callback(older)
    assert second.lobby.names.is_claimed("Ben")


def test_a_key_made_during_a_tournament_enters_it_however_it_was_spelt(hosted):
    hosted.director.start()
    outcome(hosted.host.start_tournament(Plan("Week 9", roster=["Ada King", "Ben"])))
    outcome(hosted.host.claim([Claim("ada  king", hash_key(KEY))], replace=False))
    hosted.seek("ngp", KEY), hosted.seek("ngp", "Ben")
    [match] = hosted.lobby.matches.values()
    assert match.names == ("Ada King", "Ben") and match.contest.tournament == 1
    outcome(hosted.director.close())
