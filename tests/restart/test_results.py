"""Results that the database has not taken when a restart comes."""

import json

from nimd.restart import results
from tests.records.helpers import Rig, result


def test_one_that_both_processes_store_is_stored_once(tmp_path):
    old = Rig(str(tmp_path / "nimd.db"))
    old.worker.stuck = True
    old.record(1)
    saved = json.dumps([*map(results.dump, old.store.hand_over())])
    old.worker.finish()
    old.close()
    new = Rig(old.path)
    results.load(new.store, json.loads(saved))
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
