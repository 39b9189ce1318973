from contextlib import closing

import pytest

from nimd.records.sqlite import files, open_file


@pytest.fixture
def db(tmp_path):
    with closing(files.open_to_write(str(tmp_path / "nimd.db"))) as db:
        db.execute("PRAGMA synchronous = OFF")
        yield db


@pytest.fixture
def no_waiting_for_locks(monkeypatch):
    monkeypatch.setattr(open_file, "LOCK_WAIT_MILLISECONDS", 0)
