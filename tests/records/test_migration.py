import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from subprocess import PIPE

import pytest

from nimd.core.recorder import RecordsUnavailable
from nimd.games import GAMES, Reason
from nimd.records.sqlite import files, migration, schema
from nimd.records.tables import queries, writing
from nimd.tournaments import reports
from tests.records.helpers import Rig, random_results, result, write_all
from tests.records.write_fixture import FIXTURES, contents

LATEST = len(schema.MIGRATIONS)


@pytest.fixture
def old(db, tmp_path):
    """The games of `db`, as version 1 would have stored them."""
    write_all(db, random_results(300, [f"p{number}" for number in range(20)]))
    with closing(sqlite3.connect(tmp_path / "old.db", isolation_level=None)) as old:
        old.executescript("PRAGMA synchronous = OFF;" + ";".join(schema.MIGRATIONS[0]))
        old.execute("ATTACH ? AS new", [str(tmp_path / "nimd.db")])
        for table in ("games", "seats", "standings"):
            columns = ", ".join(row[1] for row in old.execute(f"PRAGMA main.table_info({table})"))
            old.execute(f"INSERT INTO main.{table} SELECT {columns} FROM new.{table}")
        old.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
        old.execute("PRAGMA user_version = 1")
    return tmp_path / "old.db"


def answers(db):
    pages = [
        queries.leaderboard_page(db, game, 0, by=by) for game in GAMES for by in queries.ORDERS
    ]
    lately = [*queries.whole_history(db, None, None, since=2500)]
    return pages, lately, queries.rank(db, "nim", "p1", "accuracy")


@pytest.mark.parametrize("opener", [files.open_to_read, files.open_to_write])
def test_version_1_answers_as_if_it_had_always_been_the_latest(db, old, opener):
    with closing(opener(str(old))) as opened:
        assert answers(opened) == answers(db)


def test_a_damaged_game_does_not_stop_a_migration(old):
    with closing(sqlite3.connect(old)) as db, db:
        db.execute("UPDATE games SET moves = '9,9 x' WHERE seq < 30")
    with closing(files.open_to_write(str(old))) as db:
        assert schema.version(db) == LATEST
        assert queries.leaderboard(db, "nim", 1, by="accuracy")[0].accuracy


def test_progress_goes_to_the_log_and_to_whoever_is_waiting(old, monkeypatch):
    monkeypatch.setattr(migration, "REPORT_SECONDS", 0)
    signs = []
    rig = Rig(str(old), progress=lambda: signs.append(1))
    lines = rig.log.lines("migrat")
    assert len(lines) == len(signs)
    assert rig.log.lines("rated games done")
    assert f"from format 1 to {LATEST}" in lines[0]
    assert "migrated" in lines[-1]
    assert not Rig(str(old)).log.lines("migrat")


def test_a_second_daemon_waits_for_the_first_ones_migration(db, old, monkeypatch):
    monkeypatch.setattr(migration, "REPORT_SECONDS", 0)
    with closing(sqlite3.connect(old, isolation_level=None)) as first:
        first.executescript("PRAGMA journal_mode = WAL; BEGIN IMMEDIATE")

        def report(line):
            if "waiting" in line:
                first.rollback()
                migration.migrate(first, print)

        with closing(files.open_to_write(str(old), report)) as second:
            assert not first.in_transaction
            assert answers(second) == answers(db)


@contextmanager
def another_process(old, statement):
    """Runs the statement and keeps the file open. A line on its input makes it migrate."""
    script = """
import sqlite3, sys
from nimd.records.sqlite import migration
db = sqlite3.connect(sys.argv[1], isolation_level=None)
db.executescript("PRAGMA journal_mode = WAL;" + sys.argv[2])
print(flush=True)
if sys.stdin.readline():
    db.rollback()
    migration.migrate(db, len)
    sys.stdin.read()
"""
    command = [sys.executable, "-c", script, old, statement]
    with subprocess.Popen(command, bufsize=0, stdin=PIPE, stdout=PIPE) as process:
        process.stdout.readline()
        yield process


@pytest.mark.slow
def test_a_file_that_an_older_daemon_is_serving_is_not_migrated(old, monkeypatch):
    monkeypatch.setattr(files, "MIGRATION_ATTEMPTS", 2)
    with another_process(old, "SELECT * FROM ids"):
        with pytest.raises(RecordsUnavailable, match="stop the daemon first"):
            Rig(str(old))
        with closing(files.open_as_stored(str(old))) as db:
            assert schema.version(db) == 1


@pytest.mark.slow
def test_a_process_that_is_migrating_is_not_taken_for_an_older_daemon(old, monkeypatch):
    monkeypatch.setattr(migration, "REPORT_SECONDS", 0.05)
    monkeypatch.setattr(files, "MIGRATION_ATTEMPTS", 1000)
    with another_process(old, "BEGIN IMMEDIATE") as first:
        with closing(files.open_to_write(str(old), lambda _: first.stdin.write(b"\n"))) as db:
            assert schema.version(db) == LATEST
        assert first.poll() is None


@pytest.mark.slow
def test_a_kill_in_the_middle_loses_nothing(db, old):
    script = """
import os, signal, sqlite3, sys
from nimd.records.sqlite import migration, schema
db = sqlite3.connect(sys.argv[1], isolation_level=None)
db.executescript("PRAGMA journal_mode = WAL; PRAGMA cache_size = 1")
db.create_function("die", 0, lambda: os.kill(os.getpid(), signal.SIGKILL))
schema.MIGRATIONS[1].append("SELECT die()")
migration.migrate(db, print)
"""
    assert subprocess.run([sys.executable, "-c", script, old]).returncode == -signal.SIGKILL
    assert files.side_files(old)[0].stat().st_size
    for opener, version in [(files.open_to_read, 1), (files.open_to_write, LATEST)]:
        with closing(opener(str(old))) as opened:
            assert schema.version(opened) == version
            assert answers(opened) == answers(db)


def test_stored_games_keep_their_standing(tmp_path):
    """What was abandoned under an older rule stays so, and ratings go on from where they were."""
    path = str(shutil.copy(FIXTURES / "v1.db", tmp_path))
    with closing(files.open_to_read(path)) as db:
        before = contents(db)
        ada = queries.standing(db, "nim", "Ada")
    assert "abandoned" in {game["unrated"] for game in before["games"]}
    with closing(files.open_to_write(path)) as db:
        assert contents(db) == before
        writing.write(db, [result(1000)])
        assert queries.rating_changes(db, 1000)["Ada"].before == ada.rating


@pytest.mark.parametrize("opener", [files.open_to_read, files.open_to_write])
@pytest.mark.parametrize("reason", [Reason.FORFEIT, Reason.TIMEOUT])
def test_version_2_gets_its_losses_by_cause_from_its_games(tmp_path, opener, reason):
    path = str(shutil.copy(FIXTURES / "v2.db", tmp_path))
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE games SET reason = ? WHERE tournament", [reason])
    with closing(opener(path)) as db:
        rows = reports.report(db, 1)["standings"]
    assert {row["name"] for row in rows if row[f"{reason}_losses"]} == {"Ada"}
