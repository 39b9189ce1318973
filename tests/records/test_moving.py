"""The results file is moved, removed or replaced under a running daemon."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from twisted.trial.unittest import SynchronousTestCase

from nimd.records.sqlite import files
from nimd.records.store import CHECK_SECONDS
from nimd.records.tables import claims, queries, writing
from nimd.records.write_queue import RETRY_SECONDS
from tests.records.helpers import Rig, result, stored_ids

pytestmark = pytest.mark.usefixtures("no_waiting_for_locks")
successResultOf = SynchronousTestCase().successResultOf


@pytest.fixture
def path(tmp_path):
    return tmp_path / "live" / "nimd.db"


@pytest.fixture
def rig(path):
    rig = Rig(str(path))
    rig.record(1)
    return rig


@pytest.fixture
def other(tmp_path):
    with closing(files.open_to_write(str(tmp_path / "other.db"))) as db:
        writing.write(db, [result(writing.reserve_ids(db, 5000)[-1])])
    return tmp_path / "other.db"


def everywhere(folder):
    """The games of each database, once it is one whole file."""
    found = [file for file in folder.rglob("*") if file.is_file()]
    assert {file.suffix for file in found} == {".db"}
    return {file.name.split("-")[0].removesuffix(".db"): stored_ids(file) for file in found}


def idle(rig):
    rig.clock.pump([CHECK_SECONDS] * 3)


@pytest.mark.parametrize("was_idle", [False, True])
@pytest.mark.parametrize(
    ("disturb", "old"),
    [
        (lambda path: path.rename(path.with_name("season1.db")), "season1"),
        (lambda path: path.rename(path.parents[1] / "season1.db"), "season1"),
        (Path.unlink, "nimd.rescued"),
        (lambda path: shutil.rmtree(path.parent), "nimd.rescued"),
    ],
)
def test_earlier_results_are_in_the_old_file_and_later_ones_in_a_new(
    rig, path, tmp_path, disturb, old, was_idle
):
    if was_idle:
        idle(rig)
    disturb(path)
    rig.record(2)
    assert rig.told == [1, 2]
    assert rig.store.file_moves == 1
    assert len(rig.log.lines("has been moved, removed or replaced")) == 1
    assert [each.wins for each in successResultOf(rig.store.leaders("nim", 1))] == [1]
    rig.close()
    assert everywhere(tmp_path) == {old: [1], "nimd": [2]}


@pytest.mark.parametrize("noticed_by", [idle, Rig.close])
def test_it_is_noticed_without_another_game(rig, path, noticed_by):
    moved = path.rename(path.with_name("season1.db"))
    noticed_by(rig)
    assert rig.store.file_moves == 1
    assert rig.log.lines("whole in the file that was moved")
    assert stored_ids(moved) == [1]


def test_a_folder_that_is_moved_takes_its_results_along(rig, path, tmp_path):
    path.parent.rename(tmp_path / "season1")
    rig.record(2)
    rig.close()
    assert (stored_ids(tmp_path / "season1" / "nimd.db"), stored_ids(path)) == ([1], [2])


def test_a_file_that_is_moved_into_its_place_is_used_with_its_own_ids(rig, path, other, tmp_path):
    other.replace(path)
    rig.record(2)
    assert rig.store.next_id() > 5000
    rig.close()
    assert everywhere(tmp_path) == {"nimd.rescued": [1], "nimd": [5000, 2]}


def test_a_file_that_is_copied_over_it_in_a_quiet_moment_is_not_damaged(rig, path, other):
    idle(rig)
    shutil.copyfile(other, path)
    os.utime(path, (0, 0))  # The system's clock may not have ticked since the last write.
    rig.record(2)
    rig.close()
    assert stored_ids(path) == [5000, 2]
    assert rig.store.file_moves == 1
    assert rig.log.lines("earlier results are only those")


def test_a_plain_copy_in_a_quiet_moment_is_whole(rig, path, tmp_path):
    idle(rig)
    assert stored_ids(shutil.copy(path, tmp_path / "copy.db")) == [1]


def test_losing_the_write_ahead_log_loses_nothing(rig, path, tmp_path):
    for side in files.side_files(path):
        side.unlink()
    rig.record(2)
    idle(rig)
    rig.record(3)
    assert stored_ids(path) == [1, 2, 3]
    rig.close()
    assert everywhere(tmp_path) == {"nimd": [1, 2, 3]}


def test_keys_go_on_in_the_new_file(rig, path):
    successResultOf(rig.store.write(lambda db: claims.add(db, [("Ada", "ada", "hash")])))
    path.rename(path.with_name("season1.db"))
    idle(rig)
    assert successResultOf(rig.store.read(claims.load)) == [("Ada", "ada", "hash")]


def test_ids_go_on_counting_in_the_new_file(rig, path):
    last = rig.store.next_id()
    path.rename(path.with_name("season1.db"))
    idle(rig)
    assert rig.store.next_id() > last


def test_keys_are_not_left_behind_when_the_new_file_is_locked(rig, path, other):
    successResultOf(rig.store.write(lambda db: claims.add(db, [("Ada", "ada", "hash")])))
    moved = path.rename(path.with_name("season1.db"))
    for side in files.side_files(path):
        side.unlink()
    other.replace(path)
    with rig.lock():
        rig.record(2)
        assert rig.told == [1, 2]
        assert rig.log.lines("go on into the old file")
    rig.record(3)
    assert successResultOf(rig.store.read(claims.load)) == [("Ada", "ada", "hash")]
    rig.close()
    assert (stored_ids(moved), stored_ids(path)) == ([1, 2], [5000, 3])


@pytest.mark.parametrize("statement", ["BEGIN IMMEDIATE", "BEGIN; SELECT * FROM games"])
@pytest.mark.parametrize("removed", [False, True])
def test_keys_are_not_left_behind_when_the_old_file_is_in_use(rig, path, statement, removed):
    successResultOf(rig.store.write(lambda db: claims.add(db, [("Ada", "ada", "hash")])))
    with closing(sqlite3.connect(path)) as db:
        db.executescript(statement)
        moved = path.rename(path.with_name("season1.db"))
        if removed:
            moved.unlink()
        rig.record(2)
        rig.close()
        assert Rig(str(path)).store.read_now(claims.load) == [("Ada", "ada", "hash")]
    [old] = {*path.parent.glob("*.db")} - {path}
    assert (stored_ids(old), stored_ids(path)) == ([1], [2])


def test_while_the_path_is_unusable_results_go_on_into_the_old_file(rig, path):
    moved = path.rename(path.with_name("season1.db"))
    path.write_text("a shopping list\n" * 20)
    rig.record(2)
    idle(rig)
    assert len(rig.log.lines("go on into the old file")) == 1
    assert path.read_text() == "a shopping list\n" * 20
    path.unlink()
    rig.record(3)
    rig.close()
    assert (stored_ids(moved), stored_ids(path), rig.store.file_moves) == ([1, 2], [3], 1)


def test_a_file_that_is_moved_back_is_used_again(rig, path, tmp_path):
    moved = path.rename(path.with_name("season1.db"))
    path.mkdir()
    rig.record(2)
    path.rmdir()
    moved.rename(path)
    rig.record(3)
    rig.clock.advance(RETRY_SECONDS)
    rig.close()
    assert everywhere(tmp_path) == {"nimd": [1, 2, 3]}


def test_another_daemons_writing_is_not_taken_for_a_replacement(rig, path):
    beside = Rig(str(path))
    for id, writer in enumerate([rig, beside, beside, rig], 2):
        idle(rig)
        idle(beside)
        writer.record(id)
    assert rig.store.file_moves == beside.store.file_moves == 0
    assert len(successResultOf(rig.store.read(lambda db: queries.history(db, None, None, 9)))) == 5


def test_a_log_that_was_orphaned_by_a_crash_is_kept_and_can_be_put_back(rig, path, tmp_path):
    (folder := tmp_path / "crashed").mkdir()
    shutil.copy(path, folder / "season1.db")
    shutil.copy(files.side_files(path)[0], folder)
    assert Rig(str(folder / "nimd.db")).log.lines("move that to NAME-wal")
    [kept] = folder.glob("*orphaned*")
    kept.rename(folder / "season1.db-wal")
    assert stored_ids(folder / "season1.db") == [1]
