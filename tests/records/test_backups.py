import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from nimd.core.recorder import RecordsUnavailable
from nimd.records.sqlite import backups, files, paths, schema
from nimd.records.tables import writing
from tests.records.helpers import result, stored_ids
from tests.records.write_fixture import FIXTURES

NOBODY = 65534
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")


@pytest.fixture(autouse=True)
def systemd(monkeypatch):
    """What `systemctl` answers, by its first argument."""
    answers = {}
    monkeypatch.setattr(paths, "_systemctl", lambda verb, *_: answers.get(verb, ""))
    return answers


@pytest.fixture
def path(tmp_path):
    (tmp_path / "live").mkdir()
    return write(tmp_path / "live" / "nimd.db", 1, 2, 3)


@pytest.fixture
def backup(tmp_path):
    return write(tmp_path / "backup.db", 7)


def write(path, *ids):
    with closing(files.open_to_write(str(path))) as db:
        writing.write(db, [*map(result, ids)])
    return path


def crash(path, id):
    """Leave a game in the write-ahead log only, as kill -9 does."""
    with closing(files.open_to_write(str(path))) as db:
        writing.write(db, [result(id)])
        left = {file: file.read_bytes() for file in path.parent.iterdir()}
    for file, data in left.items():
        file.write_bytes(data)


def snapshot(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_backup_has_what_is_still_in_the_log(path, tmp_path):
    crash(path, 4)
    assert backups.back_up(path, tmp_path / "copy.db") == 4
    assert stored_ids(tmp_path / "copy.db") == [1, 2, 3, 4]


def test_a_backup_is_one_private_file(path, tmp_path):
    crash(path, 4)
    backups.back_up(path, tmp_path / "copy.db")
    assert [file.name for file in tmp_path.iterdir() if file.is_file()] == ["copy.db"]
    assert (tmp_path / "copy.db").stat().st_mode & 0o777 == 0o600


def test_an_sqlite_without_vacuum_into_makes_a_whole_backup(path, tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 26, 0))
    crash(path, 4)
    statements = []
    with closing(files.open_as_stored(str(path))) as source:
        source.set_trace_callback(statements.append)
        backups.save(source, tmp_path / "copy.db")
    assert "VACUUM INTO" not in "".join(statements)
    assert stored_ids(tmp_path / "copy.db") == [1, 2, 3, 4]
    assert [file.name for file in tmp_path.iterdir() if file.is_file()] == ["copy.db"]


@pytest.mark.slow
@pytest.mark.parametrize("crashed", [False, True])
def test_results_are_read_and_backed_up_with_no_room_for_side_files(path, tmp_path, crashed):
    if crashed:
        crash(path, 4)
        files.side_files(path)[1].unlink()
    # To SQLite, a limit on the size of files looks like a full disk.
    script = """
import sys
from pathlib import Path
from resource import RLIMIT_FSIZE, getrlimit, setrlimit
from nimd.records.sqlite import backups, files
usual = getrlimit(RLIMIT_FSIZE)
setrlimit(RLIMIT_FSIZE, (3, usual[1]))
db = files.open_as_stored(sys.argv[1])
setrlimit(RLIMIT_FSIZE, usual)
backups.save(db, Path(sys.argv[2]))
"""
    subprocess.run([sys.executable, "-B", "-c", script, path, tmp_path / "copy.db"], check=True)
    assert stored_ids(tmp_path / "copy.db") == ([1, 2, 3, 4] if crashed else [1, 2, 3])


@pytest.mark.skipif(sqlite3.sqlite_version_info < (3, 27), reason="it copies in one step")
def test_a_backup_finishes_though_games_are_stored_at_every_step(db, tmp_path):
    writing.write(db, [result(1)])
    ids = iter(range(2, 10_000))
    with closing(files.open_as_stored(str(tmp_path / "nimd.db"))) as source:
        source.set_progress_handler(lambda: writing.write(db, [result(next(ids))]), 20)
        games = backups.save(source, tmp_path / "copy.db")
    assert stored_ids(tmp_path / "copy.db") == [*range(1, games + 1)]
    assert next(ids) > games + 1
    with closing(sqlite3.connect(tmp_path / "copy.db")) as copy:
        assert copy.execute("SELECT max(wins) FROM standings").fetchone() == (games,)


def test_an_older_format_is_backed_up_and_restored_as_it_is(path, tmp_path):
    old = Path(shutil.copy(FIXTURES / "v1.db", tmp_path))
    backups.back_up(old, tmp_path / "copy.db")
    backups.restore(tmp_path / "copy.db", path)
    with closing(sqlite3.connect(path)) as db:
        assert schema.version(db) == 1
    assert stored_ids(path) == stored_ids(old) != []


@pytest.mark.parametrize(
    ("target", "complaint"),
    [
        ("live/nimd.db", "itself"),
        ("live/nimd.db-wal", "itself"),
        ("link.db", "itself"),
        ("live", "not a file"),
        ("missing/copy.db", "No such file"),
        ("busy.db", "in use"),
    ],
)
def test_not_even_a_forced_backup_destroys_a_database(path, tmp_path, target, complaint):
    (tmp_path / "link.db").symlink_to(path)
    (tmp_path / "busy.db-wal").touch()
    before = snapshot(tmp_path)
    with pytest.raises(RecordsUnavailable, match=complaint):
        backups.back_up(path, tmp_path / target, replace=True)
    assert snapshot(tmp_path) == before


def test_a_backup_replaces_another_only_when_told_to(path, backup):
    with pytest.raises(RecordsUnavailable, match="--force"):
        backups.back_up(path, backup)
    assert stored_ids(backup) == [7]
    backups.back_up(path, backup, replace=True)
    assert stored_ids(backup) == [1, 2, 3]


def test_restoring_keeps_the_old_file_whole_and_its_log_away_from_the_new(path, backup):
    crash(path, 4)
    games, kept = backups.restore(backup, path)
    assert set(path.parent.iterdir()) == {path, kept}
    assert (games, stored_ids(path), stored_ids(kept)) == (1, [7], [1, 2, 3, 4])


def test_a_damaged_file_can_be_restored(path, backup):
    path.write_bytes(b"ruined")
    assert backups.restore(backup, path)[1].read_bytes() == b"ruined"
    assert stored_ids(path) == [7]


def test_a_missing_file_can_be_restored(backup, tmp_path):
    assert backups.restore(backup, tmp_path / "new" / "nimd.db") == (1, None)
    assert stored_ids(tmp_path / "new" / "nimd.db") == [7]


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (Path.unlink, "does not exist"),
        (lambda file: file.write_bytes(b""), "is empty"),
        (lambda file: file.write_text("name,key\n" * 20), "not a nimd database"),
        (lambda file: os.truncate(file, 10_000), "damaged"),
    ],
)
def test_a_bad_backup_changes_nothing(path, backup, tmp_path, spoil, complaint):
    spoil(backup)
    before = snapshot(tmp_path)
    with pytest.raises(RecordsUnavailable, match=complaint):
        backups.restore(backup, path)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("states", ["active inactive", "inactive activating", "failed active"])
def test_the_services_file_is_restored_only_with_both_units_stopped(path, backup, systemd, states):
    systemd.update({"is-active": states, "show": f"ExecStart={{ argv[]=nimd --db={path} ; }}"})
    with pytest.raises(RecordsUnavailable, match=r"systemctl stop nimd\.socket nimd\.service"):
        backups.restore(backup, path)
    assert backups.restore(backup, path.with_name("another.db")) == (1, None)
    systemd["is-active"] = "inactive failed"
    assert backups.restore(backup, path)[0] == 1


@pytest.mark.slow
def test_a_file_that_another_process_has_open_is_not_restored(path, backup):
    script = (
        "import sqlite3, sys; db = sqlite3.connect(sys.argv[1]);"
        " print(db.execute('SELECT 1 FROM games').fetchall(), flush=True); sys.stdin.read()"
    )
    command = [sys.executable, "-c", script, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(RecordsUnavailable, match="stop the daemon"):
            backups.restore(backup, path)
    assert stored_ids(path) == [1, 2, 3]


@as_root
@pytest.mark.parametrize("old", ["the daemon's", "root's", "missing"])
def test_what_root_restores_belongs_to_the_daemon(path, backup, old):
    os.chown(path.parent, NOBODY, NOBODY)
    if old == "missing":
        path.unlink()
    elif old == "the daemon's":
        os.chown(path, NOBODY, NOBODY)
    backups.restore(backup, path)
    assert (path.stat().st_uid, path.stat().st_gid) == (NOBODY, NOBODY)


@as_root
@pytest.mark.parametrize("left", [(), ("-wal",), ("-wal", "-shm")])
def test_roots_reading_makes_no_file_that_the_daemon_cannot_use(path, left):
    crash(path, 4)
    for file in [*path.parent.iterdir()]:
        os.chown(file, NOBODY, NOBODY)
        if file.name.removeprefix(path.name) not in ("", *left):
            file.unlink()
    with closing(files.open_to_read(str(path))):
        assert [file.stat().st_uid for file in path.parent.iterdir()] == [NOBODY] * 4


def test_the_default_place(monkeypatch):
    monkeypatch.setenv("HOME", "/home/ada")
    monkeypatch.setenv("XDG_STATE_HOME", "")
    assert paths.default_path() == "/home/ada/.local/state/nimd/nimd.db"
    monkeypatch.setenv("XDG_STATE_HOME", "/state")
    assert paths.default_path() == "/state/nimd/nimd.db"
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/nimd:/other")
    assert paths.default_path() == "/var/lib/nimd/nimd.db"


@pytest.mark.parametrize(
    ("uid", "installed", "the_services"), [(0, True, True), (0, False, False), (1000, True, False)]
)
def test_root_means_the_services_file(monkeypatch, tmp_path, uid, installed, the_services):
    monkeypatch.delenv("XDG_STATE_HOME")
    monkeypatch.setattr(os, "geteuid", lambda: uid)
    monkeypatch.setattr(paths, "SERVICE_PATH", str(tmp_path / "nimd.db"))
    monkeypatch.setattr(paths, "SERVICE_UNIT", __file__ if installed else str(tmp_path / "none"))
    assert (paths.default_path_for_commands() == paths.SERVICE_PATH) == the_services
