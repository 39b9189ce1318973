"""Results that the database has not taken when a restart comes."""

import json

from nimd.core.result import Result
from tests.records.helpers import Rig, result


def test_one_that_both_processes_store_is_stored_once(tmp_path):
    old = Rig(str(tmp_path / "nimd.db"))
    old.worker.stuck = True
    old.record(1)
    saved = json.dumps([*map(Result.snapshot, old.store.unstored())])
    old.worker.finish()
    old.close()
    new = Rig(old.path)
    for one in json.loads(saved):
        new.store.record(Result.restore(one), lambda: None, more_coming=False)
    assert new.worker.runs
    new.close()
    assert new.stored() == [1]


def close_with_two_waiting(tmp_path, handed_over):
    old = Rig(str(tmp_path / "nimd.db"))
    old.worker.stuck = True
    old.record(1)
    old.store.record(result(2)._replace(tournament=1), lambda: None, more_coming=False)
    waiting = old.store.unstored()
    old.store.mark_handed_over(waiting if handed_over else [])
    old.store.hurry()
    old.close()
    return old


def test_those_that_are_handed_over_are_logged_but_not_as_dropped(tmp_path):
    old = close_with_two_waiting(tmp_path, handed_over=True)
    assert old.store.dropped == 0
    assert old.log.lines("2 results are not stored yet")


def test_they_count_as_lost_if_the_snapshot_was_never_written(tmp_path):
    old = close_with_two_waiting(tmp_path, handed_over=False)
    assert old.log.lines("2 results could not be stored and are lost")
