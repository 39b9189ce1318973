"""What a host can do, as the players and the records see it."""

import pytest
from twisted.internet.defer import ensureDeferred

from nimd.admin.claims_cache import POLL_SECONDS
from nimd.admin.commands import Declined
from nimd.core.names.keys import Claim, hash_key
from nimd.tournaments.plan import Plan
from tests.admin.conftest import failure_of, result_of
from tests.records.helpers import result

KEY, OTHER_KEY = "key-7h2kq9x0m4bnw8c1zr5t", "key-3vq8d1xk6p0zj9w2m5tc"
everywhere = pytest.mark.parametrize("protocol", ["ngp", "nim3", "hello", "ttt"])


def claim(world, name, key=KEY, replace=False):
    return result_of(world.admin.claim([Claim(name, hash_key(key))], replace))


def games(world):
    return world.rows("SELECT first, second, winner, reason FROM games ORDER BY seq")


def test_who_has_a_row_for_each_player(world):
    claim(world, "Cy")
    world.pair("ngp")
    world.seek("ttt", KEY)
    world.login("Di").ask(f"OBSERVE {min(world.lobby.matches)}")
    world.login("Ed")
    world.connect("hello")
    rows, unnamed = world.admin.who()
    assert [tuple(row.values()) for row in rows] == [
        ("Ada", "ngp", "192.0.2.1:1234", "playing", False),
        ("Ben", "ngp", "192.0.2.1:1234", "playing", False),
        ("Cy", "ttt", "192.0.2.1:1234", "waiting", True),
        ("Di", "nim3", "192.0.2.1:1234", "observing", False),
        ("Ed", "nim3", "192.0.2.1:1234", "idle", False),
    ]
    assert unnamed == 1


@everywhere
def test_the_opponent_sees_a_kick_just_as_a_hang_up(make_admin_world, protocol):
    kicked, left = make_admin_world(), make_admin_world()
    (ada, ben), (other_ada, other_ben) = kicked.pair(protocol), left.pair(protocol)
    kicked.admin.kick("Ada")
    other_ada.leave()
    hear = type(ben).hear if protocol == "nim3" else type(ben).take
    assert hear(ben) == hear(other_ben)
    assert ada.closed
    assert games(kicked) == [("Ada", "Ben", 1, "forfeit")]
    assert kicked.log.lines(f"admin: Ada: kicked from {protocol} 192.0.2.1:1234")


@everywhere
def test_a_bar_holds_against_the_key_and_until_its_time_is_up(world, protocol):
    claim(world, "Ada")
    world.seek(protocol, KEY)
    world.admin.kick("ada", 2)
    world.clock.advance(119)
    world.seek(protocol, KEY)
    assert not world.lobby.players
    world.clock.advance(1)
    world.seek(protocol, KEY)
    assert list(world.lobby.players) == ["Ada"]


def test_an_absent_name_can_be_barred_and_let_back(world):
    world.admin.kick("Ada", 5)
    assert world.seek("ngp", "Ada").closed
    world.admin.kick("Ada", 0)
    assert not world.seek("ngp", "Ada").closed


@pytest.mark.parametrize(
    ("name", "minutes", "message"),
    [
        ("ada", None, 'nobody is connected as ada; did you mean "Ada"'),
        ("bot.easy", 5, "house bot"),
        ("Ada", float("nan"), "up to a year"),
        (KEY, None, r"as \[a key\]$"),
    ],
)
def test_a_kick_that_cannot_be_done_changes_nothing(world, name, minutes, message):
    ada = world.login("Ada")
    with pytest.raises(Declined, match=message):
        world.admin.kick(name, minutes)
    assert not ada.closed
    assert not world.lobby.names.bars


@everywhere
def test_whoever_holds_a_name_when_it_is_claimed_goes_and_nobody_loses(world, protocol):
    ada, _ = world.pair(protocol)
    claim(world, "ADA")
    assert ada.closed
    assert games(world) == [("Ada", "Ben", None, "aborted")]


def test_a_name_that_looks_like_a_key_goes_with_the_first_claim(world):
    client = world.login(OTHER_KEY[:-1])
    claim(world, "Ada")
    assert client.closed
    assert OTHER_KEY[:-1] not in str(world.log.lines("admin"))


def test_a_claimed_name_keeps_its_key(world):
    claim(world, "Ada")
    ada = world.login(KEY)
    assert claim(world, "ada", OTHER_KEY) == [("Ada", hash_key(KEY))]
    assert not ada.closed
    assert world.seek("ngp", OTHER_KEY).closed


def test_a_replaced_key_disconnects_its_holder_and_keeps_the_spelling(world):
    claim(world, "Ada")
    ada = world.login(KEY)
    claim(world, "ada", OTHER_KEY, replace=True)
    assert ada.closed
    assert world.seek("ngp", KEY).closed
    world.login(OTHER_KEY)
    assert list(world.lobby.players) == ["Ada"]
    assert world.log.lines("admin: replaced the key of ada")


@pytest.mark.parametrize("bad", ["bot.easy", "[Forgotten]", "a|b", " ", OTHER_KEY])
def test_one_bad_name_and_nothing_is_claimed(world, bad):
    assert "nothing was claimed" in failure_of(
        world.admin.claim([Claim("Ada", "1"), Claim(bad, "2")], False), Declined
    )
    assert world.rows("SELECT * FROM claims") == []
    assert world.lobby.names.claims is None


@pytest.mark.parametrize("private", [False, True])
def test_a_released_name_is_anyones_and_its_key_is_no_name(world, private):
    world.lobby.names.require_keys = private
    claim(world, "Ada")
    ada = world.login(KEY)
    assert result_of(world.admin.release(["ada"])) == ["Ada"]
    assert ada.closed == private
    assert world.seek("ngp", KEY).closed
    assert world.seek("ngp", "ADA").closed == private


def test_one_name_that_is_not_claimed_and_nothing_is_released(world):
    claim(world, "Ada")
    assert "Ben is not claimed" in failure_of(world.admin.release(["Ada", "Ben"]), Declined)
    assert len(world.rows("SELECT * FROM claims")) == 1


@everywhere
def test_forget_takes_a_player_out_of_a_game_and_then_out_of_its_record(world, protocol):
    claim(world, "Ada")
    ada, _ = world.seek(protocol, KEY), world.seek(protocol, "Ben")
    assert "out of 1 game, and its key no longer works" in result_of(world.admin.forget("Ada"))
    assert ada.closed
    assert games(world) == [("[forgotten]", "Ben", 1, "forfeit")]
    assert world.rows("SELECT name, wins FROM standings") == [("Ben", 1)]
    assert not world.lobby.names.is_claimed("Ada")


def test_forget_waits_for_a_series_whose_last_result_is_not_stored_yet(world):
    ada, _ = world.login("Ada"), world.login("Ben")
    ada.ask("PLAY Ben 3")
    [match] = world.lobby.matches.values()
    world.worker.stuck = True
    for pile, stones in enumerate(match.position.piles):
        match.play(match.turn, (pile, stones))
    forgetting = ensureDeferred(world.admin.forget("Ada"))
    while world.worker.jobs:  # One at a time, as a thread would.
        done, job = world.worker.jobs.pop(0)
        done.callback(job())
    world.worker.finish()
    assert "out of 2 games" in forgetting.result
    assert "Ada" not in str(games(world))


@pytest.mark.parametrize("typed", ["Ada ", " Ada", "A\u200bda", r"\x41da"])
def test_forget_disconnects_whoever_the_records_take_the_text_for(world, typed):
    for client in world.pair("ngp"):
        client.leave()
    ada, _ = world.pair("ngp")
    assert "Forgot Ada: the name is out of 2 games" in result_of(world.admin.forget(typed))
    assert ada.closed
    assert "Ada" not in str(games(world))


def test_forget_spares_the_namesake_of_an_old_name_with_a_space(world):
    world.recorder.record(result(10**6, "Ada ", "Ben"), lambda *_: None, more_coming=False)
    ada, _ = world.pair("ngp")
    assert "out of 1 game" in result_of(world.admin.forget("Ada "))
    assert not ada.closed


def test_kick_ignores_invisible_characters(world):
    claim(world, "Ada")
    ada = world.seek("ngp", KEY)
    assert "kicked" in world.admin.kick("A\u200bda ")
    assert ada.closed


def test_release_ignores_invisible_characters(world):
    claim(world, "Ada")
    assert result_of(world.admin.release(["A\u200bda "])) == ["Ada"]


def test_forget_finds_a_name_that_is_only_on_a_roster(world):
    world.director.start()
    result_of(world.director.create(Plan("Cup", roster=("Ada", "Ben"))))
    assert "out of 0 games and 1 tournament" in result_of(world.admin.forget("Ben"))
    assert ("Ben",) not in world.rows("SELECT name FROM entrants")
    result_of(world.director.close())


def test_forget_takes_only_the_very_name(world):
    world.pair("ngp")[0].leave()
    assert 'under the name ada; did you mean "Ada"' in failure_of(
        world.admin.forget("ada"), Declined
    )
    assert games(world)[0][0] == "Ada"


def test_claims_hold_from_the_start(make_admin_world, tmp_path):
    claim(make_admin_world(tmp_path / "n.db"), "Ada")
    assert make_admin_world(tmp_path / "n.db").seek("ngp", "Ada").closed


def test_claims_reach_every_daemon_on_the_file(make_admin_world, tmp_path):
    first, second = make_admin_world(tmp_path / "n.db"), make_admin_world(tmp_path / "n.db")
    squatter = second.login("Ada")
    claim(first, "Ada")
    second.clock.advance(POLL_SECONDS)
    assert squatter.closed
    assert not second.seek("ngp", KEY).closed
    result_of(first.admin.release(["Ada"]))
    second.clock.advance(POLL_SECONDS)
    assert not second.lobby.names.is_claimed("Ada")


def test_a_private_server_with_no_keys_says_so(world):
    world.admin.stop()
    world.lobby.names.require_keys = True
    world.admin.start()
    assert world.log.lines("nobody can play until")


def test_a_slow_poll_does_not_bring_back_older_claims(make_admin_world, tmp_path):
    first, second = make_admin_world(tmp_path / "n.db"), make_admin_world(tmp_path / "n.db")
    claim(first, "Ada")
    second.worker.stuck = True
    second.clock.advance(POLL_SECONDS)
    polled, poll = second.worker.jobs.pop()
    older = poll()
    second.worker.finish()
    claim(second, "Ben", OTHER_KEY)
    polled.callback(older)
    assert second.lobby.names.is_claimed("Ben")


def test_a_key_made_during_a_tournament_enters_it_however_it_was_spelt(world):
    world.director.start()
    result_of(world.admin.start_tournament(Plan("Week 9", roster=["Ada King", "Ben"])))
    result_of(world.admin.claim([Claim("ada  king", hash_key(KEY))], replace=False))
    world.seek("ngp", KEY), world.seek("ngp", "Ben")
    [match] = world.lobby.matches.values()
    assert match.names == ("Ada King", "Ben")
    assert match.contest.tournament == 1
    result_of(world.director.close())


def test_polling_goes_on_after_a_bug(make_admin_world, tmp_path, monkeypatch):
    first, second = make_admin_world(tmp_path / "n.db"), make_admin_world(tmp_path / "n.db")
    bugs = []
    with monkeypatch.context() as patch:
        patch.setattr(second.log, "exception", bugs.append)
        patch.setattr(second.recorder, "read", lambda _: 1 / 0)
        second.clock.advance(POLL_SECONDS)
    claim(first, "Ada")
    second.clock.advance(POLL_SECONDS)
    assert len(bugs) == 1
    assert second.lobby.names.is_claimed("Ada")
