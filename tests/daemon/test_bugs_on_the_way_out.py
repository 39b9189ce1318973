"""A bug elsewhere in the daemon must not take the results that are waiting with it."""

import sqlite3
from contextlib import closing

import pytest

from nimd.runtime.log import Log
from nimd.tournaments.director import Director
from tests.daemons import in_thread


@pytest.fixture(autouse=True)
def no_tracebacks(monkeypatch):
    """One in the log would fail the test."""
    monkeypatch.setattr(Log, "exception", Log.error)


def broken(director):
    raise RuntimeError("on purpose")


@in_thread
def test_a_stop_that_meets_a_bug_still_counts_what_is_lost(serve, tmp_path, monkeypatch):
    daemon = serve("--db", tmp_path / "nimd.db")
    monkeypatch.setattr(Director, "close", broken)
    with closing(sqlite3.connect(tmp_path / "nimd.db")) as db:
        db.execute("BEGIN IMMEDIATE")
        daemon.play()
        daemon.call(daemon.service.hurry)
        daemon.call(daemon.service.stopService)
    assert daemon.logged("1 result could not be stored and is lost")


@in_thread
def test_a_bug_in_starting_the_tournaments_does_not_end_the_process(serve, monkeypatch):
    monkeypatch.setattr(Director, "start", broken)
    assert serve().logged("(?s)a bug while starting.* is ready ")
