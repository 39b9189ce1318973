"""A results file that takes no writes, and a restart or a stop meanwhile."""

import pytest
from twisted.internet.defer import ensureDeferred

from nimd.core.recorder import RecordsUnavailable
from nimd.records.store import LONG_WRITE_SECONDS, WRITE_SECONDS
from nimd.records.tables import tournaments
from nimd.tournaments.plan import Plan
from nimd.tournaments.supervisor import CLOSE_SECONDS
from tests.tournaments.world import trial


def play_unstored_pair(world):
    """Ada beats Ben twice, and both are told. Returns the results, of which none is stored."""
    results, record = [], world.recorder.record

    def keep(result, *arguments, **options):
        results.append(result)
        record(result, *arguments, **options)

    world.recorder.record = keep
    world.writer.stuck = True
    for _ in range(2):
        world.come("Ada", "Ben")
        world.wait(1)
        world.win("Ada")
        world.wait(1)
    return results


def snapshot_and_die(world):
    world.director.pause()
    saved = world.director.snapshot()
    world.kill()
    return saved


def store(world, results):
    for result in results:
        world.recorder.record(result, lambda: None, more_coming=False)


@pytest.mark.parametrize("before_load, before_restore", [(0, 0), (0, 1), (0, 2), (1, 1), (2, 2)])
@pytest.mark.parametrize("format", ["round-robin", "arena"])
def test_a_result_that_is_handed_over_counts_once(stored, format, before_load, before_restore):
    stored.arena() if format == "arena" else stored.create("Ada", "Ben", pairs=2)
    results = play_unstored_pair(stored)
    saved = snapshot_and_die(stored)
    stored.load()
    store(stored, results[:before_load])
    stored.kill()
    stored.load()
    store(stored, results[:before_restore])
    stored.director.restore(saved, [], results)
    store(stored, results)
    entrants = stored.director.running[1].schedule.entrants
    assert (entrants["Ada"].points, entrants["Ben"].games) == (2, 2)
    assert stored.column("points") == {"Ada": 2, "Ben": 0}


def test_a_result_that_is_stored_under_another_id_counts_once(stored):
    stored.create("Ada", "Ben", pairs=2)
    first, second = play_unstored_pair(stored)
    results = [first, second._replace(id=first.id)]
    saved = snapshot_and_die(stored)
    stored.load()
    store(stored, results)
    stored.director.restore(saved, [], results)
    assert stored.director.entries("Ada")[0]["games_left"] == 2


def test_a_forfeit_and_a_finish_that_were_not_stored_outlast_a_restart(stored):
    stored.create("Ada", "Ben", away_minutes=1)
    stored.come("Ada")
    stored.writer.stuck = True
    stored.wait(1)
    stored.wait(61)
    saved = snapshot_and_die(stored)
    stored.load()
    stored.director.restore(saved, [])
    assert stored.director.entries("Ben")[0]["status"] == "forfeited"
    stored.director.start()
    stored.wait(1)
    assert stored.show()["state"] == "finished"
    assert stored.column("points") == {"Ada": 2, "Ben": 0}


def test_a_stop_logs_what_it_could_not_store(stored):
    stored.create("Ada", "Ben", away_minutes=1)
    stored.come("Ada")
    stored.writer.stuck = True
    stored.wait(1)
    stored.wait(61)
    closing = ensureDeferred(stored.director.close())
    stored.clock.advance(CLOSE_SECONDS)
    trial.successResultOf(closing)
    assert stored.log.lines("could not store 1 forfeit, its finish, its last 1 min 2 s")


def test_an_ordinary_stop_has_nothing_to_report(stored):
    stored.create("Ada", "Ben", "Cy", away_minutes=1)
    stored.come("Ada", "Ben")
    stored.wait(61)
    stored.stop()
    assert not stored.log.lines("could not store")
    stored.start()


def test_saves_that_fail_are_logged_once(stored, monkeypatch):
    def fail(*_):
        raise RecordsUnavailable("the disk is full")

    stored.create("Ada", "Ben")
    with monkeypatch.context() as patch:
        patch.setattr(tournaments, "save", fail)
        stored.wait(5)
    stored.wait(2)
    assert len(stored.log.lines("tournaments: the disk is full")) == 1
    assert len(stored.log.lines("tournaments are being stored again")) == 1


def test_a_start_that_is_stored_after_its_deadline_is_run(stored):
    write = stored.recorder.write

    def stick_and_write(job):
        stored.recorder.write, stored.writer.stuck = write, True
        return write(job)

    stored.recorder.write = stick_and_write
    creating = ensureDeferred(stored.director.create(Plan("Cup", roster=["Ada", "Ben"])))
    stored.clock.advance(WRITE_SECONDS + LONG_WRITE_SECONDS)
    trial.failureResultOf(creating, RecordsUnavailable)
    assert stored.log.lines("cannot start the tournament Cup")
    stored.writer.finish()
    stored.wait(2)
    assert [*stored.director.running] == [1]


def test_running_out_of_memory_at_a_start_is_one_line(stored, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    stored.create("Ada", "Ben")
    stored.stop()
    with monkeypatch.context() as patch:
        patch.setattr(tournaments, "scores", exhaust)
        with pytest.raises(RecordsUnavailable, match="not enough memory to load tournament 1"):
            stored.start()
