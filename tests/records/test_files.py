import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from nimd.core.recorder import RecordsUnavailable
from nimd.records.sqlite import files, schema
from nimd.records.tables import writing
from tests.records.helpers import result
from tests.records.write_fixture import FIXTURES, contents


@pytest.fixture
def path(tmp_path):
    """A copy of a version 1 database. The original must never change."""
    return Path(shutil.copy(FIXTURES / "v1.db", tmp_path / "odd ?name#.db"))


def without(keys, value):
    if isinstance(value, dict):
        return {key: without(keys, item) for key, item in value.items() if key not in keys}
    return [without(keys, item) for item in value] if isinstance(value, list) else value


def as_in_version_1(db):
    added = {"accuracy", "claimed", "claims", "decision", "tournament", "tournaments"}
    return without(added, contents(db))


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


@pytest.mark.parametrize("opener", [files.open_to_read, files.open_to_write])
def test_version_1_opens_whole(path, opener):
    with closing(opener(str(path))) as db:
        assert as_in_version_1(db) == json.loads((FIXTURES / "v1.json").read_text())
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("opener", [files.open_to_read, files.open_to_write])
def test_version_2_opens_whole(path, opener):
    shutil.copy(FIXTURES / "v2.db", path)
    added = {"exclusive", "dropped"}
    added |= {"forfeit_losses", "timeout_losses", "last_refusal"}
    with closing(opener(str(path))) as db:
        stored = without(added, contents(db))
    assert stored == json.loads((FIXTURES / "v2.json").read_text())


@pytest.mark.parametrize("opener", [files.open_to_read, files.open_to_write])
def test_version_3_opens_whole(path, opener):
    shutil.copy(FIXTURES / "v3.db", path)
    with closing(opener(str(path))) as db:
        assert contents(db) == json.loads((FIXTURES / "v3.json").read_text())


def test_the_latest_fixture_has_the_tables_that_a_new_file_gets(path, db):
    shutil.copy(FIXTURES / f"v{len(schema.MIGRATIONS)}.db", path)
    query = "SELECT sql FROM sqlite_master ORDER BY name"

    def layout(db):
        return [str(row[0]).split() for row in db.execute(query)]

    with closing(files.open_to_read(str(path))) as fixture:
        assert layout(fixture) == layout(db)


def test_a_migration_runs_wholly_or_not_at_all(path, monkeypatch):
    addition = ["ALTER TABLE games ADD COLUMN note TEXT"]
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, addition, ["NONSENSE"]])
    with pytest.raises(RecordsUnavailable):
        files.open_to_write(str(path))
    schema.MIGRATIONS.pop()
    with closing(files.open_to_write(str(path))) as db:
        assert schema.version(db) == len(schema.MIGRATIONS)
        assert as_in_version_1(db) == json.loads((FIXTURES / "v1.json").read_text())
        writing.write(db, [result(1000)])


def scribble(path):
    data = bytearray(path.read_bytes())
    data[8192:12288] = b"\xaa" * 4096
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda path: path.write_text("a shopping list\n" * 20), "not a nimd database"),
        (lambda path: path.write_text("\n"), "not a nimd database"),
        (lambda path: run_sql(path, "PRAGMA application_id = 0"), "not a nimd database"),
        (lambda path: run_sql(path, "PRAGMA user_version = 99"), "newer nimd"),
        (lambda path: path.write_bytes(path.read_bytes()[:10_000]), "damaged"),
        (scribble, "damaged"),
        (lambda path: run_sql(path, "DROP TABLE seats"), "no such table"),
    ],
)
@pytest.mark.parametrize("most_checked", [0, files.MAX_BYTES_CHECKED])
def test_a_refused_file_is_left_untouched(path, spoil, complaint, most_checked, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES_CHECKED", most_checked)
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(RecordsUnavailable, match=complaint):
        files.open_to_write(str(path))
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("opener", [files.open_to_read, files.open_to_write])
def test_an_sqlite_that_is_too_old_is_refused_at_once(path, opener, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 22, 0))
    with pytest.raises(RecordsUnavailable, match=r"need SQLite 3\.26 or later"):
        opener(str(path))
