"""`nimd admin season`: every game ends up in one file or the other."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from nimd.admin.remote import season
from nimd.core.recorder import RecordsUnavailable
from nimd.records.sqlite import files
from nimd.records.tables import queries, seasons, tournaments, writing
from nimd.records.tables.tournaments import State
from nimd.tournaments.plan import Plan
from tests.admin.test_command import read_keys
from tests.daemons import finish, in_thread
from tests.records.helpers import random_results, result, stored_ids, write_all


@pytest.fixture
def db(admin):
    with closing(files.open_to_write("n.db")) as db:
        write_all(db, [result(1), result(2)])
        yield db


@pytest.fixture
def after_the_copy(monkeypatch):
    """Run a function between the copy and the clearing."""
    check = season._check

    def arrange(function):
        def interposed(archive):
            monkeypatch.setattr(season, "_check", check)
            function()
            return check(archive)

        monkeypatch.setattr(season, "_check", interposed)

    return arrange


def start_tournament(db):
    return tournaments.create(db, Plan("Cup", roster=["Ada", "Ben"]).rules(None), ["Ada", "Ben"])


@in_thread
def test_a_game_in_play_is_the_first_of_the_new_season(serve, admin):
    key = read_keys(admin("keys", "Ada")[1])["Ada"]
    daemon = serve("--db", "n.db")
    daemon.play("Cy", "Di")
    playing = daemon.pair("Ed", "Flo")
    assert "Put 1 game aside in old.db" in admin("season", "old.db")[1]
    finish(playing)
    daemon.play(key, "Ben")
    assert (stored_ids("old.db"), stored_ids("n.db")) == ([1], [2, 3])
    assert admin("release", "Ada")[0] == 0


@in_thread
def test_a_daemon_that_is_named_by_its_socket_says_which_file_to_copy(serve, admin, db):
    serve("--db", "other.db", "--admin", "s").play()
    admin("season", "old.db", "--admin", "s")
    assert [*map(stored_ids, ["old.db", "other.db", "n.db"])] == [[1], [], [1, 2]]


@in_thread
def test_a_daemon_with_no_file_has_no_seasons(serve, admin):
    serve("--admin", "s")
    assert "in memory only" in admin("season", "old.db", "--admin", "s")[2]


def test_games_stored_after_the_copy_are_rated_as_in_a_new_file(admin, db, after_the_copy):
    later = [each._replace(id=each.id + 3) for each in random_results(20, ["Ada", "Ben", "Cy"])]
    after_the_copy(lambda: write_all(db, later))
    admin("season", "old.db")
    with closing(files.open_to_write(files.MEMORY)) as new:
        write_all(new, later)
        for table in "games", "seats", "standings", "minutes", "bands WHERE names":
            query = f"SELECT * FROM {table}"
            assert db.execute(query).fetchall() == new.execute(query).fetchall()


def test_a_running_tournament_counts_each_game_once(admin, db, after_the_copy):
    id = start_tournament(db)
    before, after = (result(number)._replace(tournament=id) for number in (3, 4))
    write_all(db, [before])
    after_the_copy(lambda: write_all(db, [after]))
    admin("season", "old.db")
    assert [entry.games for entry in tournaments.entries(db, id)] == [2, 2]
    assert queries.history(db, None, None, 10) == [after]


def test_a_tournament_goes_only_if_the_copy_has_its_end(admin, db, after_the_copy):
    early, late = start_tournament(db), start_tournament(db)
    tournaments.end(db, early, State.FINISHED)
    after_the_copy(lambda: tournaments.end(db, late, State.FINISHED))
    admin("season", "old.db")
    assert [header.id for header in tournaments.latest(db, 0)] == [late]


def test_game_ids_are_not_used_again(admin, db):
    used = writing.reserve_ids(db, 10)
    admin("season", "old.db")
    assert writing.reserve_ids(db, 1).start == used.stop


def test_the_file_shrinks(admin, db):
    write_all(db, [*map(result, range(3, 300))])
    admin("season", "old.db")
    assert db.execute("PRAGMA freelist_count").fetchone() == (0,)


def test_two_at_once_lose_no_game(admin, db, after_the_copy):
    after_the_copy(lambda: (admin("season", "b.db"), write_all(db, [result(3), result(4)])))
    assert "cleared while they were being copied" in admin("season", "a.db")[2]
    assert stored_ids("n.db") == [3, 4]


@pytest.mark.parametrize("name", ["notes", "link", "n.db", "."])
def test_nothing_is_overwritten(admin, db, name):
    Path("notes").write_text("mine")
    os.symlink("nowhere", "link")
    assert admin("season", name) == (1, "", f"nimd: {name} already exists; choose another name\n")
    assert stored_ids("n.db") == [1, 2]


def test_a_damaged_copy_clears_nothing(admin, db, after_the_copy):
    def damage_the_standings():
        with closing(sqlite3.connect("old.db")) as copy, open("old.db", "r+b") as file:
            query = "SELECT rootpage FROM sqlite_master WHERE name = 'standings'"
            file.seek((copy.execute(query).fetchone()[0] - 1) * files.PAGE_BYTES)
            file.write(bytes(files.PAGE_BYTES))

    after_the_copy(damage_the_standings)
    assert admin("season", "old.db")[0] == 1
    assert stored_ids("n.db") == [1, 2]


@pytest.mark.parametrize(
    "error", [KeyboardInterrupt(), sqlite3.OperationalError("full"), RecordsUnavailable("slow")]
)
def test_a_failure_while_clearing_leaves_both_files_whole(admin, db, monkeypatch, error):
    def fail(*_):
        raise error

    tournaments.end(db, start_tournament(db), State.FINISHED)
    monkeypatch.setattr(seasons.tournaments, "delete", fail)
    assert "run this again with another name" in admin("season", "old.db")[2]
    assert (stored_ids("old.db"), stored_ids("n.db")) == ([1, 2], [1, 2])
