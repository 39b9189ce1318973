from pathlib import Path
from tempfile import TemporaryDirectory

from twisted.internet.defer import ensureDeferred
from twisted.trial.unittest import SynchronousTestCase

from nimd.core.recorder import RecordsUnavailable
from nimd.records import ids
from nimd.records import store as store_module
from nimd.records.sqlite import database, open_file
from nimd.records.tables import claims, queries
from nimd.records.tables.forgetting import forget
from nimd.records.write_queue import (
    ANNOUNCE_SECONDS,
    BATCH_DELAY_FACTOR,
    MAX_BATCH_DELAY_SECONDS,
    RETRY_SECONDS,
)
from tests.records.helpers import Rig, result


def count_games(db):
    return db.execute("SELECT count(*) FROM games").fetchone()[0]


def claim_ada(db):
    return len(claims.add(db, [("Ada", "ada", "hash")]))


class StoreTestCase(SynchronousTestCase):
    def setUp(self):
        self.patch(open_file, "LOCK_WAIT_MILLISECONDS", 0)
        folder = TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.rig = rig = Rig(str(Path(folder.name, "nimd.db")))
        self.store, self.clock, self.worker, self.log = rig.store, rig.clock, rig.worker, rig.log

    def assertUnavailable(self, outcome, why):
        self.assertIn(why, self.failureResultOf(outcome, RecordsUnavailable).getErrorMessage())

    def assertToldAndStored(self, ids):
        self.assertEqual(self.rig.told, ids)
        self.assertEqual(self.rig.stored(), ids)


class RecordingTests(StoreTestCase):
    def test_a_result_is_announced_only_once_it_is_stored(self):
        seen = []
        self.worker.stuck = True
        self.store.record(result(1), lambda: seen.append(self.rig.stored()), more_coming=False)
        self.assertEqual(seen, [])
        self.worker.finish()
        self.assertEqual(seen, [[1]])

    def record_between_two_others(self, odd):
        self.worker.stuck = True
        self.rig.record(1)
        self.store.record(odd, lambda: self.rig.told.append(2), more_coming=False)
        self.rig.record(3)
        self.worker.finish()
        self.assertEqual(sorted(self.rig.told), [1, 2, 3])

    def assertSkipped(self, bad):
        self.record_between_two_others(bad)
        self.assertEqual(self.rig.stored(), [1, 3])
        self.assertEqual(self.store.dropped, 1)
        self.assertEqual(len(self.log.lines("game 2 cannot be stored")), 1)

    def test_a_result_with_an_illegal_move_is_skipped(self):
        self.assertSkipped(result(2)._replace(moves=((7, 1),)))

    def test_a_result_with_one_name_in_both_seats_is_skipped(self):
        self.assertSkipped(result(2, "Ada", "Ada"))

    def test_a_game_whose_id_is_taken_is_logged_with_its_new_id(self):
        self.record_between_two_others(result(1, "Cy", "Di"))
        self.assertTrue(self.log.lines(f"game 1 is stored as game {self.rig.stored()[1]}"))

    def test_a_database_in_memory_does_not_grow_for_ever(self):
        self.patch(database, "MAX_IN_MEMORY", 3)
        rig = Rig(":memory:")
        for id in range(5):
            rig.record(id)
        kept = self.successResultOf(rig.store.read(lambda db: queries.history(db, None, None, 10)))
        self.assertEqual([each.id for each in kept], [4, 3])

    def test_the_file_is_checked_again_after_a_check_fails(self):
        self.patch(open_file.OpenFile, "has_lost_side_files", lambda file: 1 / 0)
        self.clock.pump([store_module.CHECK_SECONDS] * 2)
        self.assertEqual(len(self.log.lines("cannot check the results file")), 2)


class BatchingTests(StoreTestCase):
    def commits_take(self, seconds):
        run = self.worker.run

        def slowly(job, block_for=0):
            self.clock.rightNow += seconds
            return run(job)

        self.worker.run = slowly

    def assertNextBatchWaits(self, seconds):
        for id in (1, 2, 3):
            self.rig.record(id, more_coming=True)
        self.clock.advance(0.9 * seconds)
        self.assertEqual(self.rig.told, [1])
        self.clock.advance(0.2 * seconds)
        self.assertToldAndStored([1, 2, 3])

    def test_the_delay_is_in_proportion_to_the_last_commit(self):
        self.commits_take(2**-10)
        self.assertNextBatchWaits(BATCH_DELAY_FACTOR / 2**10)

    def test_the_delay_is_capped(self):
        self.commits_take(0.1)
        self.assertNextBatchWaits(MAX_BATCH_DELAY_SECONDS)

    def test_a_result_does_not_wait_after_a_quiet_moment(self):
        self.commits_take(0.001)
        self.rig.record(1, more_coming=True)
        self.clock.advance(MAX_BATCH_DELAY_SECONDS)
        self.rig.record(2, more_coming=True)
        self.rig.record(3, more_coming=True)
        self.assertEqual(self.rig.told, [1, 2])

    def test_a_batch_is_written_at_once_when_no_other_result_can_come(self):
        self.commits_take(0.001)
        self.rig.record(1, more_coming=True)
        self.rig.record(2, more_coming=True)
        self.rig.record(3, more_coming=False)
        self.assertEqual(self.rig.told, [1, 2, 3])
        self.assertEqual(self.worker.runs, 2)


class OutageTests(StoreTestCase):
    def test_a_brief_lock_delays_the_announcement(self):
        with self.rig.lock():
            self.rig.record(1)
            self.clock.pump([RETRY_SECONDS] * 3)
            self.assertEqual(self.rig.told, [])
        self.clock.advance(RETRY_SECONDS)
        self.assertToldAndStored([1])

    def record_two_under_a_long_lock(self):
        with self.rig.lock():
            self.rig.record(1)
            self.clock.advance(ANNOUNCE_SECONDS)
            self.rig.record(2)
            self.clock.pump([RETRY_SECONDS] * 2)

    def test_a_long_lock_stops_no_game(self):
        self.record_two_under_a_long_lock()
        self.assertEqual(self.rig.told, [1, 2])
        self.assertEqual(self.store.unwritten, 2)

    def test_everything_is_stored_by_the_first_retry_after_a_long_lock(self):
        self.record_two_under_a_long_lock()
        self.rig.record(3)
        self.assertEqual(self.rig.told, [1, 2])
        self.clock.advance(RETRY_SECONDS)
        self.assertToldAndStored([1, 2, 3])

    def test_a_long_lock_is_logged_once(self):
        self.record_two_under_a_long_lock()
        self.clock.advance(RETRY_SECONDS)
        self.assertEqual(len(self.log.lines("database is locked")), 1)
        self.assertEqual(len(self.log.lines("stored again")), 1)

    def test_a_hung_disk_stops_no_game(self):
        self.worker.stuck = True
        self.rig.record(1)
        self.clock.advance(ANNOUNCE_SECONDS)
        self.assertEqual(self.rig.told, [1])
        self.assertTrue(self.log.lines("too slow"))
        self.worker.finish()
        self.assertToldAndStored([1])

    def test_results_beyond_the_limit_are_counted_as_dropped(self):
        self.patch(store_module, "MAX_UNWRITTEN", 100)
        with self.rig.lock():
            for id in range(103):
                self.rig.record(id)
            self.clock.advance(ANNOUNCE_SECONDS)
        self.rig.close()
        self.assertEqual(sorted(self.rig.told), [*range(103)])
        self.assertEqual(self.rig.stored(), [*range(100)])
        self.assertTrue(self.log.lines("3 results were dropped"))

    def test_closing_gives_up_on_a_database_that_stays_locked(self):
        with self.rig.lock():
            self.rig.record(1)
            self.rig.close()
        self.assertTrue(self.log.lines("1 result could not be stored"))

    def test_a_close_that_is_waiting_for_a_lock_can_be_hurried(self):
        with self.rig.lock():
            self.rig.record(1)
            closed = ensureDeferred(self.store.close())
            self.clock.pump([0.1] * 10)
            self.store.hurry()
            self.assertNoResult(closed)
            self.clock.pump([0.1] * 6)
        self.successResultOf(closed)
        self.assertTrue(self.log.lines("1 result could not be stored"))


def take_ids(count, *rigs):
    return [rig.store.next_id() for rig in rigs for _ in range(count)]


class IdTests(StoreTestCase):
    def test_ids_follow_on_after_a_clean_stop(self):
        taken = take_ids(2 * ids.BLOCK_SIZE + 5, self.rig)
        self.rig.close()
        taken += take_ids(1, Rig(self.rig.path))
        self.assertEqual(taken, [*range(1, len(taken) + 1)])

    def test_daemons_that_share_a_file_never_share_an_id(self):
        [first] = take_ids(1, self.rig)
        beside = Rig(self.rig.path)
        self.rig.close()
        taken = take_ids(ids.BLOCK_SIZE, beside, Rig(self.rig.path))
        self.assertEqual(len(set(taken)), len(taken))
        self.assertGreater(min(taken), first)

    def test_ids_never_run_out_even_in_a_daemon_that_starts_under_a_lock(self):
        with self.rig.lock():
            taken = take_ids(ids.BLOCK_SIZE + 5, self.rig, Rig(self.rig.path))
        self.assertEqual(len(set(taken)), len(taken))
        self.assertLess(max(taken), 2**53)

    def test_counting_resumes_after_a_lock(self):
        with self.rig.lock():
            take_ids(ids.BLOCK_SIZE + 5, self.rig)
        self.assertEqual(self.store.next_id(), ids.BLOCK_SIZE + 1)


class ReadTests(StoreTestCase):
    def setUp(self):
        super().setUp()
        self.patch(store_module, "MAX_READS_WAITING", 2)

    def read(self):
        return ensureDeferred(self.store.read(count_games))

    def test_a_failed_read_is_reported(self):
        self.assertUnavailable(self.store.read(lambda db: db.execute("NONSENSE")), "NONSENSE")

    def test_a_hung_read_times_out(self):
        self.worker.stuck = True
        leaders = ensureDeferred(self.store.leaders("nim", 1))
        self.clock.advance(store_module.READ_SECONDS)
        self.assertUnavailable(leaders, "too slow")

    def test_reads_are_capped(self):
        self.worker.stuck = True
        waiting = [self.read(), self.read()]
        self.assertUnavailable(self.read(), "too many")
        self.worker.finish()
        self.assertEqual([*map(self.successResultOf, waiting)], [0, 0])

    def test_a_read_that_timed_out_counts_until_it_has_run(self):
        self.worker.stuck = True
        late = [self.read(), self.read()]
        self.clock.advance(store_module.READ_SECONDS)
        for read in late:
            self.assertUnavailable(read, "too slow")
        self.assertUnavailable(self.read(), "too many")
        self.worker.finish()
        self.assertEqual(self.successResultOf(self.read()), 0)

    def test_a_finished_read_makes_room_even_if_it_raised(self):
        for _ in range(3):
            self.failureResultOf(self.store.read(lambda db: 1 / 0), ZeroDivisionError)
            self.assertEqual(self.successResultOf(self.read()), 0)


class JobTests(StoreTestCase):
    def write(self, job):
        return ensureDeferred(self.store.write(job))

    def test_a_job_runs_after_earlier_results_and_before_later_ones(self):
        with self.rig.lock():
            for id in range(70):
                self.rig.record(id)
            counted = self.write(count_games)
            self.rig.record(70)
            self.assertNoResult(counted)
        self.clock.advance(RETRY_SECONDS)
        self.assertEqual(self.successResultOf(counted), 70)
        self.assertEqual(len(self.rig.stored()), 71)

    def test_flush_waits_for_earlier_results(self):
        with self.rig.lock():
            self.rig.record(1)
            flushed = ensureDeferred(self.store.flush())
            self.assertNoResult(flushed)
        self.clock.advance(RETRY_SECONDS)
        self.assertIsNone(self.successResultOf(flushed))

    def test_a_job_with_a_bug_is_rolled_back(self):
        self.failureResultOf(self.write(lambda db: claim_ada(db) / 0), ZeroDivisionError)
        self.assertEqual(self.successResultOf(self.write(claim_ada)), 1)

    def test_a_job_that_sqlite_refuses_is_rolled_back(self):
        self.assertUnavailable(self.write(lambda db: [claim_ada(db), db.execute("NO")]), "syntax")
        self.assertEqual(self.successResultOf(self.write(claim_ada)), 1)

    def test_a_job_quietly_outlasts_a_brief_lock(self):
        with self.rig.lock():
            claimed = self.write(claim_ada)
            self.clock.advance(1)
        self.clock.advance(1)
        self.assertEqual(self.successResultOf(claimed), 1)
        self.assertEqual(self.log.lines("cannot store"), [])

    def test_a_job_that_timed_out_is_never_run(self):
        with self.rig.lock():
            late = self.write(claim_ada)
            self.clock.pump([1] * (store_module.WRITE_SECONDS - 1))
            loaded = self.write(claims.load)
            self.clock.advance(1)
            self.assertUnavailable(late, "nothing was changed")
        self.clock.advance(1)
        self.assertEqual(self.successResultOf(loaded), [])

    def test_a_job_that_has_begun_is_waited_for(self):
        self.worker.stuck = True
        slow = self.write(claim_ada)
        self.clock.pump([store_module.WRITE_SECONDS] * 2)
        self.worker.finish()
        self.assertEqual(self.successResultOf(slow), 1)

    def test_a_job_that_hangs_is_reported_as_undecided(self):
        self.worker.stuck = True
        hung = self.write(claim_ada)
        self.clock.pump([store_module.WRITE_SECONDS, store_module.LONG_WRITE_SECONDS])
        self.assertUnavailable(hung, "may yet be made")
        self.worker.finish()

    def test_jobs_are_capped(self):
        self.patch(store_module, "MAX_JOBS_WAITING", 1)
        with self.rig.lock():
            waiting = self.write(claim_ada)
            self.assertUnavailable(self.store.flush(), "too many")
        self.rig.close()
        self.assertEqual(self.successResultOf(waiting), 1)

    def test_jobs_are_refused_after_closing(self):
        self.rig.close()
        self.assertUnavailable(self.store.flush(), "closed")

    def test_forgetting_includes_results_that_were_still_queued(self):
        self.worker.stuck = True
        self.rig.record(1)
        self.rig.record(2)
        forgotten = self.write(lambda db: forget(db, "Ada"))
        self.worker.finish()
        self.assertEqual(self.successResultOf(forgotten), (2, 0, False, None))
