from contextlib import closing

import pytest

from nimd.records import files


@pytest.fixture
def db(tmp_path):
    with closing(files.open_to_write(str(tmp_path / "nimd.db"))) as db:
        db.execute("PRAGMA synchronous = OFF")
        yield db
