import sqlite3
from contextlib import closing

import pytest

from nimd.admin import changes
from nimd.admin.changes import Declined
from nimd.core.names import FORGOTTEN
from nimd.records.sqlite import backups
from nimd.records.tables import claims, forgetting, queries, writing
from nimd.records.tables.forgetting import forget
from tests.records.helpers import random_results, result, write_all

RUDE = "Rudolph the Rude"


def on_disk(folder):
    return b"".join(file.read_bytes() for file in folder.iterdir())


def test_opponents_keep_their_games_and_figures(db):
    results = random_results(100, ["Ada", "Ben", RUDE])
    write_all(db, results)
    claims.add(db, [(RUDE, RUDE.lower(), "hash"), ("Ada", "ada", "other")])
    others = [row for row in queries.leaderboard(db, "nim", 0) if row.name != RUDE]
    ratings = queries.recent_ratings(db, "nim", "Ada", 99)
    assert forget(db, RUDE) == (sum(RUDE in each.players for each in results), 0, True, None)
    assert queries.leaderboard_page(db, "nim", 9) == ([*enumerate(others, 1)], 2)
    assert queries.recent_ratings(db, "nim", "Ada", 99) == ratings
    assert [*queries.whole_history(db, None, None)][::-1] == [
        each._replace(players=tuple(FORGOTTEN if name == RUDE else name for name in each.players))
        for each in results
    ]


def test_forgetting_again_finds_nothing(db):
    writing.write(db, [result(1, RUDE)])
    claims.add(db, [(RUDE, RUDE.lower(), "hash")])
    forget(db, RUDE)
    assert forget(db, RUDE) == (0, 0, False, None)


def test_only_that_names_claim_is_released(db):
    claims.add(db, [(RUDE, RUDE.lower(), "hash"), ("Ada", "ada", "other")])
    revision = claims.revision(db)
    forget(db, RUDE)
    assert [claim.name for claim in claims.load(db)] == ["Ada"]
    assert claims.revision(db) != revision


def test_the_forgotten_have_no_standing_or_history(db):
    writing.write(db, [result(1), result(2, "Cy", FORGOTTEN), result(3, FORGOTTEN, FORGOTTEN)])
    forget(db, "Ada")
    forget(db, "Ben")
    assert queries.result(db, 1).players == (FORGOTTEN, FORGOTTEN)
    assert [row.name for row in queries.leaderboard(db, "nim", 0)] == ["Cy"]
    assert queries.history(db, FORGOTTEN, None, 9) == []


def test_the_name_is_gone_from_the_disk_though_pages_were_shuffled_and_freed(db, tmp_path):
    db.execute("PRAGMA secure_delete = OFF")  # As version 1 was written, on some systems.
    write_all(db, random_results(600, ["Ada", "Ben", RUDE]))
    db.execute("PRAGMA secure_delete = ON")
    claims.add(db, [(RUDE, RUDE.lower(), "hash")])
    assert RUDE.encode() in on_disk(tmp_path)
    forget(db, RUDE)
    assert b"rudolph" not in on_disk(tmp_path).lower()


def test_of_a_file_too_large_to_rebuild_the_host_is_told_how_to_get_a_clean_copy(
    db, tmp_path, monkeypatch
):
    monkeypatch.setattr(forgetting, "MAX_BYTES_REBUILT", 0)
    write_all(db, random_results(600, ["Ada", "Ben", RUDE]))
    assert "nimd backup" in forget(db, RUDE).caveat
    backups.save(db, tmp_path / "copy.db")
    assert RUDE.encode() not in (tmp_path / "copy.db").read_bytes()


def test_a_reader_delays_the_erasing_but_not_the_forgetting(db, tmp_path):
    writing.write(db, [result(1, RUDE)])
    db.execute("PRAGMA busy_timeout = 0")
    with closing(sqlite3.connect(tmp_path / "nimd.db", isolation_level=None)) as reader:
        reader.executescript("BEGIN; SELECT * FROM games")
        games, *_, caveat = forget(db, RUDE)
        with pytest.raises(Declined, match="forget it again"):
            changes.forget(db, RUDE)
    assert games == 1
    assert "forget it again" in caveat
    assert forget(db, RUDE).caveat is None
    assert RUDE.encode() not in on_disk(tmp_path)


def test_forgetting_costs_what_the_name_has_played(db, monkeypatch):
    def steps(id):
        writing.write(db, [result(id, RUDE)])
        count = []
        db.set_progress_handler(lambda: count.append(1), 1)
        forget(db, RUDE)
        db.set_progress_handler(None, 1)
        return len(count)

    monkeypatch.setattr(forgetting, "MAX_BYTES_REBUILT", 0)
    few = steps(5000)
    write_all(db, [result(n, f"a{n}", f"b{n}") for n in range(300)])
    assert steps(5001) < few * 1.2
