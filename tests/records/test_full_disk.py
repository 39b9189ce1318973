"""Starting, stopping and moving the file when the disk is full."""

import shutil
import tempfile

import pytest
from twisted.trial.unittest import SynchronousTestCase

from nimd.records.sqlite import files, open_file
from nimd.records.store import CHECK_SECONDS
from nimd.records.tables import claims
from nimd.records.write_queue import REMINDER_SECONDS
from tests.records.helpers import Rig, full_disk, stored_ids

pytestmark = pytest.mark.usefixtures("no_waiting_for_locks")
successResultOf = SynchronousTestCase().successResultOf

ADA = ("Ada", "ada", "hash")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "live" / "nimd.db"


@pytest.fixture
def rig(path):
    """With a key and a game, both still in the write-ahead log."""
    rig = Rig(str(path))
    successResultOf(rig.store.write(lambda db: claims.add(db, [ADA])))
    rig.record(1)
    return rig


@pytest.fixture
def cramped(monkeypatch, tmp_path):
    """The folders that have no room for a second copy of the results."""
    folders = []
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setattr(open_file, "_has_room", lambda folder, size: folder.name not in folders)
    return folders


def move_to_another_filesystem(path):
    moved = shutil.copy(path, path.parents[1] / "moved.db")
    path.unlink()
    return moved


def wait(rig):
    rig.clock.pump([CHECK_SECONDS] * 2)


def test_a_daemon_that_starts_on_it_knows_the_keys(rig):
    rig.close()
    with full_disk():
        known = Rig(rig.path).store.read_now(claims.load)
    assert known == [ADA]


@pytest.mark.parametrize("then", [wait, Rig.close])
def test_a_first_daemon_stores_its_results_once_there_is_room(path, then):
    with full_disk():
        rig = Rig(str(path))
        rig.record(1)
        wait(rig)
        told = [*rig.told]
    then(rig)
    assert told == rig.stored() == [1]


def test_a_stop_counts_what_is_lost(path):
    with full_disk():
        rig = Rig(str(path))
        for id in range(3):
            rig.record(id)
        rig.close()
    assert rig.log.lines("3 results could not be stored and are lost")


def test_a_long_outage_leaves_a_count_for_a_daemon_that_is_killed(rig):
    with full_disk():
        rig.record(2)
        rig.clock.pump([REMINDER_SECONDS / 2] * 3)
    assert len(rig.log.lines("1 result is still waiting")) == 1


def test_a_result_that_comes_after_the_close_is_counted(rig):
    rig.close()
    rig.record(2)
    assert rig.store.dropped == 1
    assert rig.log.lines("game 2 ended after the database was closed")


def test_a_file_moved_off_it_is_put_back_whole(rig, path, cramped, tmp_path):
    cramped.append("live")
    move_to_another_filesystem(path)
    rig.record(2)
    assert rig.store.read_now(claims.load) == [ADA]
    assert stored_ids(path) == [1, 2]
    assert rig.log.lines("has been put back whole")
    assert [*(tmp_path / "tmp").iterdir()] == []


def test_with_no_room_anywhere_the_removed_file_stays_open_until_there_is(rig, path, cramped):
    cramped += ["live", "tmp"]
    move_to_another_filesystem(path)
    rig.record(2)
    wait(rig)
    assert rig.store.unwritten == 1
    cramped.clear()
    rig.close()
    [rescued] = path.parent.glob("*rescued*")
    assert (stored_ids(rescued), stored_ids(path)) == ([1], [2])


def test_a_stop_with_no_room_anywhere_leaves_the_log_that_completes_the_moved_file(rig, path):
    moved = move_to_another_filesystem(path)
    with full_disk():
        rig.close()
    assert rig.log.lines("up to 1 result)")
    files.side_files(path)[0].rename(f"{moved}-wal")
    assert stored_ids(moved) == [1]


@pytest.mark.parametrize("pattern", ["nimd.db", "nimd.db*"])
def test_a_stop_with_no_room_for_a_new_file_moves_the_old_one_back(rig, path, tmp_path, pattern):
    for file in [*path.parent.glob(pattern)]:
        file.rename(tmp_path / file.name)
    with full_disk():
        rig.close()
    assert Rig(rig.path).store.read_now(claims.load) == [ADA]
    assert stored_ids(path) == [1]


def test_a_stop_with_no_room_and_the_path_taken_sends_the_log_after_the_file(rig, path):
    moved = path.rename(path.with_name("season1.db"))
    path.mkdir()
    with full_disk():
        rig.close()
    assert stored_ids(moved) == [1]


def test_a_start_after_the_file_was_moved_says_what_is_missing(rig, path):
    rig.close()
    path.rename(path.with_name("season1.db"))
    [event] = [one for one in Rig(rig.path).log.events if "nimd admin season" in one["line"]]
    assert event["log_level"].name == "warn"
