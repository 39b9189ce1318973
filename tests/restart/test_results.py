"""Results that the database has not taken when a restart comes."""

import json

from nimd.core.result import Result
from tests.records.helpers import Rig, result


def test_one_that_both_processes_store_is_stored_once(tmp_path):
    old = Rig(str(tmp_path / "nimd.db"))
    old.worker.stuck = True
    old.record(1)
    saved = json.dumps([*map(Result.snapshot, old.store.hand_over())])
    old.worker.finish()
    old.close()
    new = Rig(old.path)
    for one in json.loads(saved):
        new.store.record(Result.restore(one), lambda: None, more_coming=False)
    assert new.worker.runs
    new.close()
    assert new.stored() == [1]


def test_a_tournaments_is_not_carried_for_its_game_will_be_played_again(tmp_path):
    old = Rig(str(tmp_path / "nimd.db"))
    old.worker.stuck = True
    old.record(1)
    old.store.record(result(2)._replace(tournament=1), lambda: None, more_coming=False)
    assert [one.id for one in old.store.hand_over()] == [1]
    old.store.hurry()
    old.close()
    assert old.store.dropped == 1
