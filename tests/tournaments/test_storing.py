"""Stops, crashes, handovers, a second daemon, and changes to the file."""

import shutil
from pathlib import Path

import pytest
from twisted.internet.defer import ensureDeferred

from nimd.records.tables.forgetting import forget
from nimd.tournaments.supervisor import SAVE_SECONDS
from tests.records.write_fixture import FIXTURES
from tests.tournaments.world import trial

SNAPSHOT = Path(__file__).parents[1] / "restart" / "fixtures" / "v1-tournaments.json"


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_a_game_that_was_cut_short_is_played_again_and_the_gap_is_free(stored, how):
    stored.create("Ada", "Ben", "Cy", openings="random", away_minutes=1)
    stored.arena(game="tictactoe", minutes=1)
    stored.come("Ada", "Ben")
    stored.win("Ada")
    stored.come("Ada", "Ben")
    stored.wait(20)
    getattr(stored, how)()
    stored.start()
    stored.come("Ada", "Ben")
    (match,) = stored.lobby.matches.values()
    assert (match.names, match.opening) == (("Ben", "Ada"), stored.results()[0].opening)
    assert stored.column("points") == {"Ada": 1, "Ben": 0, "Cy": 0}
    left = stored.show(1)["holding_up"][0]["forfeits_in"], stored.show(2)["seconds_left"]
    assert left == pytest.approx((40, 40), abs=SAVE_SECONDS if how == "kill" else 0)


def test_a_result_that_a_crash_lost_was_never_told_and_is_played_again(stored):
    stored.create("Ada", "Ben")
    ben = stored.come("Ada", "Ben")
    stored.writer.stuck = True
    stored.win("Ada")
    stored.kill()
    assert b"OVER" not in ben.take()
    stored.start()
    assert stored.column("games_left") == {"Ada": 2, "Ben": 2}


def test_a_game_that_ends_while_a_stop_is_being_stored_does_not_count(stored):
    stored.create("Ada", "Ben")
    stored.come("Ada", "Ben")
    stored.writer.stuck = True
    stopping = ensureDeferred(stored.director.stop(1))
    stored.win("Ada")
    stored.writer.finish()
    trial.successResultOf(stopping)
    assert len(stored.results()) == 1
    assert stored.column("points") == {"Ada": 0, "Ben": 0}


def test_one_that_was_killed_at_its_last_result_finishes_at_the_next_start(stored):
    stored.create("Ada", "Ben")
    stored.director.running[1]._save_now = lambda: None
    stored.play_pair("Ada", "Ben")
    stored.kill()
    stored.start()
    stored.wait(1)
    assert stored.show()["state"] == "finished"


def test_a_forfeit_stands_after_a_crash(stored):
    stored.create("Ada", "Ben", "Cy", away_minutes=1)
    stored.come("Ada", "Ben")
    stored.wait(60)
    stored.kill()
    stored.start()
    stored.come("Cy")
    assert stored.lobby.queues
    assert stored.director.entries("Ada")[0]["games_left"] == 1


def test_an_arena_knows_who_had_just_met_after_a_stop(stored):
    stored.arena("Ada", "Ben", "Cy")
    stored.play_pair("Ada", "Cy")
    stored.play_pair("Ada", "Ben")
    stored.stop()
    stored.start()
    entrants = stored.director.running[1].schedule.entrants
    assert entrants["Ada"].last_opponent is entrants["Ben"]


def test_it_goes_on_while_the_file_is_stuck_and_counts_each_game_once(stored):
    stored.create("Ada", "Ben")
    stored.writer.stuck = True
    for _ in range(2):
        stored.come("Ada", "Ben")
        stored.win("Ada")
        stored.wait(15)
    stored.writer.finish()
    stored.wait(2)
    assert stored.show()["state"] == "finished"
    assert stored.column("points") == {"Ada": 2, "Ben": 0}


def fill(world):
    """What the snapshot fixture was taken from. It is never written again."""
    world.create("Ada", "Ben", "Cy", "Di", away_minutes=1, move_timeout=30)
    world.come("Ada", "Ben", "Cy")
    world.wait(20)


def test_a_handover_keeps_games_places_and_times(stored):
    fill(stored)
    before = stored.show()
    heard = [client.take() for client in stored.clients]
    stored.restart()
    assert stored.show() == before
    assert all(heard)
    assert not any(c.take() for c in stored.clients)
    stored.win("Ada")
    stored.come("Di")
    assert stored.games() == [("Cy", "Di")]
    assert stored.column("points")["Ada"] == 1


def test_a_snapshot_of_version_1_is_restored(stored):
    stored.create("Ada", "Ben", "Cy", "Di", away_minutes=1)
    stored.stop()
    stored.start()
    stored.carried = [stored.connect("ngp") for _ in range(3)]
    stored.stop()
    for client in stored.carried:
        client.gone = client.transport.write_closed = False
    stored.restore(SNAPSHOT.read_bytes())
    status = {"Ada": "playing", "Ben": "playing", "Cy": "waiting", "Di": "away"}
    assert stored.column("status") == status
    assert stored.show()["holding_up"][0]["forfeits_in"] == 40


def test_a_tournament_that_was_stopped_in_the_gap_lets_its_players_go(stored, make_world):
    fill(stored)
    stored.pause()
    snapshot = stored.hand_over()
    other = make_world(stored=True)
    trial.successResultOf(other.director.stop(1))
    stored.restore(snapshot)
    stored.win("Ada")
    assert stored.results()[0].tournament is None
    assert [player.name for player in stored.lobby.queues.values()] == ["Cy"]


def test_a_second_daemon_shows_and_stops_tournaments_but_runs_none(stored, make_world):
    stored.create("Ada", "Ben", away_minutes=1)
    stored.come("Ada")
    second = make_world(stored=True)
    second.come("Ben")
    second.wait(120)
    assert second.show()["state"] == "running"
    assert second.lobby.queues
    assert "Another daemon" in second.refusal("Cy", "Di")
    trial.successResultOf(second.director.stop(1))
    stored.wait(SAVE_SECONDS)
    assert not stored.director.running
    assert stored.lobby.queues
    assert second.create("Cy", "Di") == 2


def test_a_daemon_that_starts_while_the_last_is_stopping_takes_over(stored, make_world):
    stored.create("Ada", "Ben")
    stored.director.pause()
    second = make_world(stored=True)
    second.come("Ada")
    second.wait(2)
    assert not second.director.running
    trial.successResultOf(stored.director.close())
    second.wait(2)
    assert second.column("status") == {"Ada": "waiting", "Ben": "away"}


def test_a_daemon_that_cannot_make_the_lock_says_so_and_serves(stored):
    stored.create("Ada", "Ben")
    stored.stop()
    lock = Path(f"{stored.path}.tournaments.lock")
    lock.unlink()
    lock.mkdir()
    stored.start()
    stored.come("Ada", "Xi")
    assert stored.games() == [("Ada", "Xi")]
    assert stored.log.lines("the tournaments are paused")
    lock.rmdir()
    stored.wait(2)
    assert stored.director.running


def test_a_forgotten_entrant_forfeits_and_opponents_keep_their_points(stored):
    stored.create("Ada", "Rude", "Cy")
    stored.play_pair("Ada", "Rude")
    trial.successResultOf(stored.recorder.write(lambda db: forget(db, "Rude")))
    stored.wait(2)
    assert stored.column("points") == {"Ada": 2, "Cy": 2, "[forgotten]": 0}
    assert stored.director.entries("Rude") == []
    assert "Rude" not in str(stored.director.snapshot())
    stored.stop()
    assert b"Rude" not in Path(stored.path).read_bytes()
    stored.start()
    stored.play_pair("Ada", "Cy")
    assert stored.show()["state"] == "finished"


def test_a_running_tournament_follows_the_path_when_the_file_is_moved(stored):
    stored.create("Ada", "Ben", "Cy")
    stored.play_pair("Ada", "Ben")
    shutil.move(stored.path, f"{stored.path}.old")
    stored.wait(2)
    stored.play_pair("Ada", "Cy")
    assert stored.column("points") == {"Ada": 4, "Ben": 0, "Cy": 0}
    assert len(stored.results()) == 2


def test_the_tournament_in_the_fixture_of_version_2_goes_on(tmp_path, make_world):
    shutil.copy(FIXTURES / "v2.db", tmp_path / "nimd.db")
    world = make_world(stored=True)
    world.come("Ada", "Zoë")
    assert world.games() == [("Ada", "Zoë")]
    assert world.column("games_left") == {"Zoë": 7, "Ada": 7, "Ben": 8, "[forgotten]": 0}
