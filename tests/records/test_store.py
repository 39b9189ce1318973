import pytest
from twisted.internet.defer import ensureDeferred

from nimd.core.recorder import RecordsUnavailable
from nimd.records import ids, reading
from nimd.records import store as store_module
from nimd.records.announcer import TIMEOUT_SECONDS
from nimd.records.backlog import GATHER_FACTOR, MAX_GATHER_SECONDS, RETRY_SECONDS
from nimd.records.sqlite import database
from nimd.records.tables import claims, queries
from nimd.records.tables.forgetting import forget
from tests.records.helpers import Rig, outcome, result


@pytest.fixture
def rig(tmp_path, no_waiting_for_locks):
    return Rig(str(tmp_path / "nimd.db"))


def test_a_result_is_announced_only_once_it_is_stored(rig):
    rig.worker.stuck = True
    rig.store.record(result(1), lambda: rig.told.append(rig.stored()), more_coming=False)
    assert rig.told == []
    rig.worker.finish()
    assert rig.told == [[1]]


def commits_take(rig, seconds):
    run = rig.worker.run

    def slowly(job, block_for=0):
        rig.clock.rightNow += seconds
        return run(job)

    rig.worker.run = slowly


@pytest.mark.parametrize(
    ("took", "wait"), [(2**-10, GATHER_FACTOR / 2**10), (0.1, MAX_GATHER_SECONDS)]
)
def test_results_gather_for_longer_after_a_longer_commit(rig, took, wait):
    commits_take(rig, took)
    for id in (1, 2, 3):
        rig.record(id, more_coming=True)
    rig.clock.advance(0.9 * wait)
    assert rig.told == [1]
    rig.clock.advance(0.2 * wait)
    assert (rig.told, rig.stored()) == ([1, 2, 3], [1, 2, 3])


def test_a_result_does_not_wait_in_a_quiet_moment_or_when_no_other_can_come(rig):
    commits_take(rig, 0.001)
    rig.record(1, more_coming=True)
    rig.clock.advance(MAX_GATHER_SECONDS)
    rig.record(2, more_coming=True)
    rig.record(3, more_coming=True)
    assert rig.told == [1, 2]
    rig.record(4, more_coming=False)
    assert (rig.told, rig.worker.runs) == ([1, 2, 3, 4], 3)


def test_a_brief_lock_delays_the_announcement_and_keeps_the_promise(rig):
    with rig.lock():
        rig.record(1)
        rig.clock.pump([RETRY_SECONDS] * 3)
        assert rig.told == []
    rig.clock.advance(RETRY_SECONDS)
    assert rig.told == rig.stored() == [1]


def test_a_long_lock_stops_no_game_is_logged_once_and_loses_nothing(rig):
    with rig.lock():
        rig.record(1)
        rig.clock.advance(TIMEOUT_SECONDS)
        rig.record(2)
        rig.clock.pump([RETRY_SECONDS] * 2)
        assert rig.told == [1, 2] and rig.store.unwritten == 2
    rig.record(3)
    assert rig.told == [1, 2]
    rig.clock.advance(RETRY_SECONDS)
    assert rig.told == rig.stored() == [1, 2, 3]
    assert len(rig.log.lines("database is locked")) == len(rig.log.lines("stored again")) == 1


def test_a_hung_disk_stops_no_game(rig):
    rig.worker.stuck = True
    rig.record(1)
    rig.clock.advance(TIMEOUT_SECONDS)
    assert rig.told == [1] and rig.log.lines("too slow")
    rig.worker.finish()
    assert rig.told == rig.stored() == [1]


def test_the_queue_is_bounded_and_what_is_dropped_is_counted(rig, monkeypatch):
    monkeypatch.setattr(store_module, "MAX_UNWRITTEN", 100)
    with rig.lock():
        for id in range(103):
            rig.record(id)
        rig.clock.advance(TIMEOUT_SECONDS)
    rig.close()
    assert sorted(rig.told) == [*range(103)] and rig.stored() == [*range(100)]
    assert rig.log.lines("3 results were dropped")


@pytest.mark.parametrize("fault", [{"moves": ((7, 1),)}, {"players": ("Ada", "Ada")}])
def test_a_result_that_cannot_be_stored_is_logged_and_holds_up_no_other(rig, fault):
    rig.worker.stuck = True
    rig.record(1)
    rig.store.record(result(2)._replace(**fault), lambda: rig.told.append(2), more_coming=False)
    rig.record(3)
    rig.worker.finish()
    assert (sorted(rig.told), rig.stored(), rig.store.dropped) == ([1, 2, 3], [1, 3], 1)
    assert len(rig.log.lines("Result(id=2")) == 1


def test_closing_gives_up_on_a_database_that_stays_locked(rig):
    with rig.lock():
        rig.record(1)
        rig.close()
    assert rig.log.lines("1 results could not be stored")


def test_ids_are_unique_across_crashes_and_follow_on_after_a_clean_stop(rig):
    first = [rig.store.next_id() for _ in range(2 * ids.BLOCK + 5)]
    rig.close()
    restarted = Rig(rig.path)
    assert [*first, restarted.store.next_id()] == [*range(1, len(first) + 2)]
    beside = Rig(rig.path)
    restarted.close()
    taken = [other.store.next_id() for other in (beside, Rig(rig.path)) for _ in range(ids.BLOCK)]
    assert len(set(taken)) == len(taken) and min(taken) > len(first) + 1


def test_ids_never_run_out_and_a_locked_file_does_not_prevent_a_start(rig):
    with rig.lock():
        rigs = [rig, Rig(rig.path)]
        taken = [each.store.next_id() for each in rigs for _ in range(ids.BLOCK + 5)]
    assert len(set(taken)) == len(taken) and max(taken) < 2**53
    assert rig.store.next_id() == ids.BLOCK + 1


def test_a_database_in_memory_does_not_grow_for_ever(monkeypatch):
    monkeypatch.setattr(database, "MAX_IN_MEMORY", 3)
    rig = Rig(":memory:")
    for id in range(5):
        rig.record(id)
    kept = ensureDeferred(rig.store.read(lambda db: queries.history(db, None, None, 10))).result
    assert [each.id for each in kept] == [4, 3]


def test_a_read_that_fails_or_hangs_is_reported_as_unavailable(rig):
    failures = []
    ensureDeferred(rig.store.read(lambda db: db.execute("NONSENSE"))).addErrback(failures.append)
    rig.worker.stuck = True
    ensureDeferred(rig.store.leaders("nim", 1)).addErrback(failures.append)
    rig.clock.advance(store_module.READ_SECONDS)
    assert [failure.type for failure in failures] == [RecordsUnavailable] * 2


def test_a_close_that_is_waiting_for_a_lock_can_be_hurried(rig):
    with rig.lock():
        rig.record(1)
        closed = ensureDeferred(rig.store.close())
        rig.clock.pump([0.1] * 10)
        rig.store.hurry()
        assert not closed.called
        rig.clock.pump([0.1] * 6)
        assert closed.called and rig.log.lines("1 results could not be stored")


def count_games(db):
    return db.execute("SELECT count(*) FROM games").fetchone()[0]


def claim_ada(db):
    return len(claims.add(db, [("Ada", "ada", "hash")]))


def test_reads_are_capped_and_a_finished_one_makes_room(rig, monkeypatch):
    monkeypatch.setattr(reading, "MAX_WAITING", 2)
    rig.worker.stuck = True
    first, second, [third] = (outcome(rig.store.read(count_games)) for _ in range(3))
    assert "too many" in str(third)
    rig.worker.finish()
    outcome(rig.store.read(lambda db: 1 / 0))
    assert first == second == [0]
    assert [outcome(rig.store.read(count_games)) for _ in range(3)] == [[0]] * 3


def test_a_job_runs_after_earlier_results_and_before_later_ones(rig):
    with rig.lock():
        for id in range(70):
            rig.record(id)
        counted, flushed = outcome(rig.store.write(count_games)), outcome(rig.store.flush())
        rig.record(70)
        assert counted == flushed == []
    rig.clock.advance(RETRY_SECONDS)
    assert (counted, flushed, len(rig.stored())) == ([70], [None], 71)


def test_a_job_that_raises_changes_nothing_and_holds_nothing_up(rig):
    [bug] = outcome(rig.store.write(lambda db: claim_ada(db) / 0))
    [error] = outcome(rig.store.write(lambda db: claim_ada(db) and db.execute("NONSENSE")))
    assert (type(bug), type(error)) == (ZeroDivisionError, RecordsUnavailable)
    assert outcome(rig.store.write(claim_ada)) == [1]


def test_a_job_outlasts_a_brief_lock_and_is_never_run_once_it_has_been_given_up(rig):
    with rig.lock():
        late = outcome(rig.store.write(claim_ada))
        rig.clock.pump([1] * (store_module.WRITE_SECONDS - 1))
        patient = outcome(rig.store.write(claims.load))
        rig.clock.advance(1)
        assert type(late[0]) is RecordsUnavailable
    rig.clock.advance(1)
    assert patient == [[]] and not rig.log.lines("cannot store")


def test_a_job_that_has_begun_is_waited_for(rig):
    rig.worker.stuck = True
    slow = outcome(rig.store.write(claim_ada))
    rig.clock.pump([store_module.WRITE_SECONDS] * 2)
    rig.worker.finish()
    assert slow == [1]


def test_jobs_are_capped_and_refused_after_closing(rig, monkeypatch):
    monkeypatch.setattr(store_module, "MAX_JOBS_WAITING", 1)
    with rig.lock():
        waiting, [refused] = outcome(rig.store.write(claim_ada)), outcome(rig.store.flush())
    rig.close()
    assert waiting == [1] and "too many" in str(refused)
    assert "closed" in str(outcome(rig.store.flush())[0])


def test_forgetting_takes_in_results_that_were_still_waiting(rig):
    rig.worker.stuck = True
    rig.record(1)
    rig.record(2)
    forgotten = outcome(rig.store.write(lambda db: forget(db, "Ada")))
    rig.worker.finish()
    assert forgotten == [(2, 0, False, None)]


def test_two_games_with_one_id_are_both_stored_and_announced_and_it_is_logged(rig):
    rig.worker.stuck = True
    rig.record(1)
    rig.store.record(result(1, "Cy", "Di"), lambda: rig.told.append("other"), more_coming=False)
    rig.worker.finish()
    assert set(rig.told) == {1, "other"}
    assert rig.log.lines(f"game 1 is stored as game {rig.stored()[1]}")
