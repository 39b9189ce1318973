"""Who is taken into a tournament, and what the host may ask for."""

from random import Random

import pytest

from nimd.core.challenges import challenge
from nimd.core.names.keys import Claim, Claims, hash_key
from nimd.core.player import Player, Terms
from nimd.core.refusals import Impossible, Refusal
from nimd.games import Nim, Reason, TicTacToe
from nimd.tournaments import director, plan
from nimd.tournaments.formats.arena import Arena
from nimd.tournaments.plan import Plan
from tests.tournaments.world import trial


def test_an_entrant_waits_for_an_entrant_while_others_play_on(make_world):
    world = make_world(bot_after=1)
    world.create("Ada", "Ben")
    ada = world.come("Ada")
    world.come("Xi", "Yu")
    world.wait(5)
    assert ada.take() == b"0|05|WAIT|"
    assert world.games() == [("Xi", "Yu")]
    world.come("Ben")
    assert ada.take() == b"0|11|NAME|1|Ben|0|17|PLAY|1|1 3 5 7 9|"
    world.win("Xi"), world.win("Ada")
    assert [result.tournament for result in world.results()] == [None, 1]


def test_one_who_is_in_the_open_queue_at_the_start_is_taken_out_of_it(world):
    ada = world.come("Ada")
    world.create("Ada", "Ben")
    world.come("Xi", "Ben")
    assert world.games() == [("Ada", "Ben")]
    assert ada.take().count(b"WAIT") == 1


def test_only_the_usual_board_of_its_own_game_enters(world):
    world.create("Ada", "Ben", "Cy")
    world.come("Ada", protocol="hello")
    world.come("Ben", protocol="ttt")
    world.come("Cy", protocol="nim3")
    assert world.column("status") == {"Ada": "away", "Ben": "away", "Cy": "waiting"}
    assert [*world.lobby.queues] == [Terms(Nim((3, 4, 5))), Terms(TicTacToe())]


def test_asking_again_keeps_a_place_and_asking_for_another_game_gives_it_up(world):
    world.create("Ada", "Ben")
    world.lobby.join(ada := Player(), "Ada")
    for best_of in 3, 1:
        world.lobby.seek(ada, Terms(Nim(), best_of))
        assert world.column("status")["Ada"] == "waiting"
        assert not world.lobby.queues
    world.lobby.seek(ada, Terms(TicTacToe()))
    assert world.column("status")["Ada"] == "away"
    world.lobby.leave(ada)


def test_a_waiting_entrant_cannot_be_challenged(world):
    world.create("Ada", "Ben")
    world.come("Ada")
    with pytest.raises(Impossible, match="tournament"):
        challenge(world.lobby, world.login("Xi").protocol, "Ada", Terms(Nim()))


def test_one_who_has_hung_up_unnoticed_is_not_seated(world):
    world.create("Ada", "Ben", "Cy")
    ada = world.come("Ada").protocol
    ada.check_presence = ada.close
    world.come("Ben", "Cy")
    assert world.games() == [("Ben", "Cy")]
    assert world.results() == []


def test_a_key_enters_under_the_spelling_that_was_claimed(world):
    key = "key-7h2kq9x0m4bnw8c1zr5t"
    world.lobby.names.claims = Claims([Claim("Ada Lovelace", hash_key(key))])
    world.create("ada lovelace", "Ben")
    assert b"43 Key Needed" in world.come("ada lovelace").take()
    world.come(key, "Ben")
    assert world.games() == [("Ada Lovelace", "Ben")]


def test_a_house_bot_is_known_on_a_roster_that_a_spreadsheet_has_capitalised(world):
    world.create("Ada", "Bot.easy", bots=["bot.easy"])
    world.come("Ada")
    assert world.games() == [("Ada", "bot.easy")]
    assert world.show()["entrants"] == 2


def test_a_guest_may_not_enter(world):
    world.arena()
    world.lobby.names.take_nearest(guest := Player(), "A|da")
    world.lobby.seek(guest, Terms(Nim()))
    assert world.column("status") == {}
    assert [*world.lobby.queues.values()] == [guest]
    world.lobby.leave(guest)


def test_a_name_may_be_in_one_tournament_for_each_game(world):
    world.create("Ada", "Ben", "bot.easy")
    world.create("Ada", "Ben", game="tictactoe")
    world.create("Cy", "Di", "bot.easy")
    world.arena()
    entered = {name: [row["id"] for row in world.director.entries(name)] for name in ("Ada", "Ed")}
    assert entered == {"Ada": [4, 1, 2], "Ed": [4]}


def test_a_name_may_not_be_in_two_round_robins_of_one_game(world):
    world.create("Ada", "Ben")
    assert "Ben is in tournament 1" in world.refusal("Ed", "Ben")


def test_a_game_has_only_one_open_tournament(world):
    world.arena()
    assert "Tournament 1 already takes anyone" in world.refusal(format="arena", minutes=10)


def test_the_number_of_running_tournaments_is_limited(world, monkeypatch):
    monkeypatch.setattr(director, "MAX_RUNNING", 1)
    world.arena()
    assert "no more can" in world.refusal(format="arena", minutes=10, game="tictactoe")


def test_a_full_arena_leaves_newcomers_in_the_open_queue(world, monkeypatch):
    monkeypatch.setattr(Arena, "max_entrants", 2)
    world.arena()
    world.come("Glance")
    world.go("Glance")
    world.come("Ada", "Ben", "Cy")
    assert [*world.column("status")] == ["Ada", "Ben"]
    assert [player.name for player in world.lobby.queues.values()] == ["Cy"]


def test_its_move_clock_runs_though_the_daemon_has_none(world):
    world.create("Ada", "Ben")
    world.come("Ada", "Ben")
    world.wait(plan.MOVE_SECONDS + 1)
    assert world.results()[0].reason is Reason.TIMEOUT
    assert world.column("points")["Ben"] == 1


def test_a_stop_keeps_the_standings_and_lets_everyone_play_on(world):
    world.create("Ada", "Ben", "Cy", "Di")
    world.play_pair("Ada", "Ben")
    world.come("Ada", "Ben")
    world.come("Cy")
    trial.successResultOf(world.director.stop(1))
    world.win("Cy")
    world.come("Xi")
    assert world.games() == [("Ben", "Xi")]
    assert world.results()[-1].tournament is None
    assert world.show()["state"] == "stopped"
    assert world.column("points") == {"Ada": 2, "Ben": 0, "Cy": 0, "Di": 0}


def test_a_tournament_cannot_be_stopped_twice(world):
    world.create("Ada", "Ben")
    trial.successResultOf(world.director.stop(1))
    failure = trial.failureResultOf(world.director.stop(1), Impossible)
    assert "already stopped" in failure.getErrorMessage()


def test_a_game_that_outlives_its_tournament_no_longer_names_it(world):
    world.create("Ada", "Ben")
    ada, ben = world.login("Ada"), world.login("Ben")
    ada.ask("SEEK")
    ben.ask("SEEK")
    trial.successResultOf(world.director.stop(1))
    result = ada.ask("RESIGN").body
    assert "Ben" in result
    assert "Tournament" not in result


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"title": " "}, "A title is 1 to 100"),
        ({"title": "x" * 101}, "A title is 1 to 100"),
        ({"title": "a\x1b[2Jb"}, "one line"),
        ({"format": "swiss"}, "not a format"),
        ({"roster": None}, "needs --roster"),
        ({"roster": ["Ada", "Ada "]}, "the roster has 1"),
        ({"roster": [*map(str, range(501))]}, "2 to 500 names"),
        ({"roster": ["Ada", "B|n"]}, "cannot contain"),
        ({"roster": ["Ada", "[forgotten]"]}, "Nobody can play"),
        ({"bots": ["Ada"]}, "not a house bot"),
        ({"game": "tictactoe", "openings": "random"}, "Only Nim"),
        ({"pairs": 0}, "--pairs is more than 0"),
        ({"minutes": 0}, "--minutes is more than 0"),
        ({"format": "arena"}, "needs --minutes"),
        ({"format": "arena", "minutes": float("nan")}, "--minutes is more than 0"),
        ({"format": "arena", "minutes": 5, "pairs": 1}, "not an arena"),
        ({"move_timeout": 0}, "--move-timeout is more than 0"),
        ({"away_minutes": float("inf")}, "at most 43,200"),
    ],
)
def test_a_bad_plan_is_refused_with_its_cause(change, words):
    with pytest.raises(Refusal, match=words):
        Plan("Cup", roster=["Ada", "Ben"])._replace(**change).check()


@pytest.mark.parametrize(
    "fields", [[], {}, *({"title": "Cup", key: 1.5} for key in ("roster", "pairs", "game", "what"))]
)
def test_a_plan_of_the_wrong_shape_is_not_read(fields):
    with pytest.raises(TypeError):
        Plan.read(fields)


def test_random_openings_differ_and_half_of_them_are_lost():
    openings = plan.draw_openings(Nim, 100, Random(1))
    assert len(set(openings)) == 100
    assert sum(not each.nim_sum for each in openings) == 50
    assert {size for each in openings for size in each.piles} == set(range(1, 10))
    assert {len(each.piles) for each in openings} == {5}
