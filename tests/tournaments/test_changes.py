"""Entrants who are added and dropped, a deadline, and a name in two tournaments."""

import shutil

import pytest
from twisted.internet.defer import ensureDeferred

from nimd.core.recorder import RecordsUnavailable
from nimd.core.refusals import Refusal
from nimd.games import Reason
from nimd.records.store import LONG_WRITE_SECONDS, WRITE_SECONDS
from nimd.records.tables import tournaments
from nimd.tournaments.formats.round_robin import RoundRobin
from tests.records.write_fixture import FIXTURES
from tests.tournaments.world import trial


def refusal(change, *names, id=1):
    return trial.failureResultOf(change(id, names), Refusal).getErrorMessage()


def test_a_latecomer_meets_everyone(world):
    world.create("Ada", "Ben")
    assert world.add("Cy") == ["Added Cy to tournament 1."]
    for winner, loser in ("Ada", "Ben"), ("Cy", "Ada"), ("Cy", "Ben"):
        world.play_pair(winner, loser)
    assert world.show()["state"] == "finished"
    assert world.column("points") == {"Cy": 4, "Ada": 2, "Ben": 0}


def test_a_latecomer_is_taken_out_of_the_open_queue(world):
    world.create("Ada", "Ben")
    world.come("Ada", "Cy")
    world.add("Cy")
    assert world.games() == [("Ada", "Cy")]


@pytest.mark.parametrize("is_killed", [False, True])
def test_one_who_had_finished_has_the_full_time_to_come_back(stored, is_killed):
    stored.create("Ada", "Ben", "Cy", away_minutes=1, move_timeout=600)
    stored.play_pair("Ada", "Ben")
    stored.play_pair("Ada", "Cy")
    stored.come("Ben", "Cy")
    stored.wait(100)
    assert stored.add("Di")[1].endswith("within 1 min, or forfeit the new games: Ada.")
    if is_killed:
        stored.kill()
        stored.start()
    assert stored.director.entries("Ada")[0]["forfeits_in"] == 60


def test_adding_takes_back_one_who_has_forfeited_and_their_pair_goes_on(world):
    world.create("Ada", "Ben", "Cy", away_minutes=1, move_timeout=600)
    world.come("Ada", "Ben")
    world.win("Ben")
    world.come("Ada", "Cy")
    world.wait(61)
    assert world.column("status")["Ben"] == "forfeited"
    world.add("ben")
    world.go("Cy")
    world.come("Ada", "Ben")
    world.wait(RoundRobin.hold_seconds)
    assert world.games() == [("Ben", "Ada")]


def test_a_dropped_entrants_games_count_for_nobody(world):
    world.create("Ada", "Ben", "Cy")
    world.play_pair("Ada", "Cy")
    world.drop("Cy")
    world.play_pair("Ben", "Ada")
    report = world.show()
    assert (report["state"], report["entrants"], report["dropped"]) == ("finished", 2, ["Cy"])
    assert report["crosstable"] == [[None, 2], [0, None]]
    assert world.column("points") == {"Ben": 2, "Ada": 0}


def test_adding_undoes_a_drop(stored):
    stored.create("Ada", "Ben", "Cy")
    stored.play_pair("Ada", "Cy")
    before = stored.show()["standings"]
    stored.drop("Cy")
    stored.kill()
    stored.start()
    stored.add("Cy")
    assert stored.show()["standings"] == before
    assert stored.director.entries("Cy")[0]["games_left"] == 2


@pytest.mark.parametrize("start", ["create", "arena"])
def test_a_dropped_entrants_opponent_is_free_at_once(world, start):
    getattr(world, start)("Ada", "Ben", "Cy")
    world.come("Ada", "Ben", "Cy")
    world.wait(1)
    world.drop("Ben")
    world.come("Ben", "Ada")
    world.wait(1)
    assert world.results()[0].reason is Reason.ABORTED
    assert [{*names} for names in world.games()] == [{"Ada", "Cy"}]


def test_one_who_is_dropped_from_an_open_arena_cannot_walk_back_in(world):
    world.arena()
    world.come("Ada")
    world.drop("Ada")
    world.wait(1)
    world.go("Ada")
    world.come("Ada")
    assert world.lobby.players["Ada"].waiting_for


@pytest.mark.parametrize(
    ("change", "names", "words"),
    [
        ("drop", ["Ada", "Xi"], "Xi is not in tournament 1, so nobody was dropped"),
        ("add", ["Xi", "Cy"], "Cy is in tournament 2"),
        ("add", ["Xi", "B|n"], "cannot contain"),
        ("add", ["[forgotten]"], "Nobody can play"),
        ("add", ["key-7h2kq9x0m4bnw8c1zr5t"], "look like a key"),
        ("add", [*map(str, range(499))], "takes 500 names"),
    ],
)
def test_a_change_that_is_refused_changes_nothing(world, change, names, words):
    world.create("Ada", "Ben")
    world.create("Cy", "Di")
    assert words in refusal(getattr(world.director, change), *names)
    assert [*world.column("status")] == ["Ada", "Ben"]


def test_a_tournament_that_has_ended_cannot_be_changed(world):
    world.create("Ada", "Ben")
    world.play_pair("Ada", "Ben")
    assert refusal(world.director.add, "Cy") == "Tournament 1 has already finished."


def test_an_entrant_who_is_stored_after_the_command_gave_up_keeps_it_running(world):
    world.create("Ada", "Ben")
    world.come("Ada", "Ben")
    world.win("Ada")
    world.come("Ada", "Ben")
    trial.successResultOf(world.recorder.write(lambda db: tournaments.add(db, 1, ["Cy"])))
    world.win("Ada")
    assert world.director.entries("Cy")[0]["games_left"] == 4


def test_a_change_that_cannot_be_stored_is_not_made(world):
    world.create("Ada", "Ben", "Cy")
    world.writer.stuck = True
    dropping = ensureDeferred(world.director.drop(1, ["Cy"]))
    world.clock.advance(WRITE_SECONDS + LONG_WRITE_SECONDS)
    assert "safe to repeat" in trial.failureResultOf(dropping, RecordsUnavailable).getErrorMessage()
    world.writer.finish()
    world.wait(2)
    assert world.column("games_left") == {"Ada": 4, "Ben": 4, "Cy": 4}


# A deadline


def test_with_a_deadline_an_entrant_may_stay_away_until_then(world):
    world.create("Ada", "Ben", minutes=60)
    world.wait(59 * 60)
    assert [row["forfeits_in"] for row in world.show()["holding_up"]] == [60, 60]


def test_at_the_deadline_whoever_is_away_forfeits(world):
    world.create("Ada", "Ben", "Cy", minutes=1, away_minutes=5)
    world.play_pair("Ada", "Ben")
    world.come("Ada", "Ben")
    world.wait(60)
    assert world.show()["state"] == "finished"
    assert world.column("points") == {"Ada": 4, "Ben": 2, "Cy": 0}


def test_at_the_deadline_a_game_may_finish_and_no_other_begins(stored):
    stored.create("Ada", "Ben", "Cy", minutes=1, move_timeout=600)
    stored.wait(10)
    stored.come("Ada", "Ben", "Cy")
    stored.wait(60)
    assert "is up" in refusal(stored.director.add, "Di")
    stored.restart()
    stored.wait(10)
    stored.win("Ada")
    assert stored.show()["state"] == "finished"
    assert stored.column("points") == {"Ada": 1, "Ben": 0, "Cy": 0}
    assert stored.column("lost_by_forfeit") == {"Ada": 0, "Ben": 0, "Cy": 0}


# A round robin and an arena at once


@pytest.mark.parametrize("roster", [(), ("Ada", "Cy")])
def test_an_arena_has_a_name_while_it_lasts(world, roster):
    world.create("Ada", "Ben")
    world.come("Ada")
    world.arena(*roster, minutes=1)
    assert world.lobby.players["Ada"].reserved_by.id == 2
    world.wait(61)
    assert world.lobby.players["Ada"].reserved_by.id == 1


def test_time_in_an_arena_does_not_count_as_away(stored):
    stored.create("Ada", "Ben", "Cy", away_minutes=1)
    stored.wait(20)
    stored.arena("Ada", "Ben", minutes=5)
    stored.wait(30)
    stored.restart()
    cup = stored.director.running[1]
    away = {name: each.away_for(cup.now) for name, each in cup.schedule.entrants.items()}
    assert away == {"Ada": 20, "Ben": 20, "Cy": 50}


def test_one_whom_an_arena_has_is_not_shown_as_about_to_forfeit(world):
    world.create("Ada", "Ben", "Cy")
    world.arena("Ada", "Ben")
    world.wait(1)
    assert [row["name"] for row in world.show()["holding_up"]] == ["Cy"]


def test_a_name_may_not_be_in_two_arenas(world):
    world.arena("Ada", "Ben")
    assert "Ben is in tournament 1" in world.refusal("Ben", "Cy", format="arena", minutes=1)


def test_an_open_arena_of_an_earlier_release_takes_nobody_from_a_round_robin(stored):
    stored.create("Ada", "Ben")
    stored.arena()
    legacy = stored.recorder.write(
        lambda db: db.execute("UPDATE tournaments SET legacy = 1").rowcount
    )
    trial.successResultOf(legacy)
    stored.stop()
    stored.start()
    assert stored.come("Ada").protocol.reserved_by.id == 1


def test_the_tournament_in_the_fixture_of_version_3_goes_on(tmp_path, make_world):
    shutil.copy(FIXTURES / "v3.db", tmp_path / "nimd.db")
    world = make_world(stored=True)
    assert b"44 No More Games" in world.come("Ed").take()
    assert world.column("games_left", 2) == {"Cy": 2, "Di": 3, "Late": 3}
