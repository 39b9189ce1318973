"""Older files: bringing one up to date, or reading it as it is."""

import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from itertools import chain

from nimd.games import accuracy
from nimd.games.accuracy import Tally
from nimd.records import sql
from nimd.records.sqlite import schema
from nimd.records.tables import columns, tournaments

#: Called with a line for the log when a migration begins and ends, and regularly in between.
Report = Callable[[str], object]

REPORT_SECONDS = 1.0
#: How long to wait for another process, which may be migrating the same file.
MAX_WAIT_SECONDS = 3600

#: Views that make a version 1 file look like version 2, without changing it.
_VERSION_1_VIEWS = {
    "games": "SELECT *, NULL AS tournament FROM main.games",
    "standings": """SELECT *,
        count_decisions(game, name) AS decisions,
        count_correct(game, name) AS correct,
        lower_bound(count_decisions(game, name), count_correct(game, name)) AS accuracy_bound
        FROM main.standings""",
    "bands": schema.COUNT_BANDS,
    "minutes": "SELECT 1 << 62 AS minute, 0 AS seq",
}
#: Views that make a version 2 file look like version 3.
_VERSION_2_VIEWS = {
    "tournaments": "SELECT *, 0 AS exclusive, 1 AS legacy FROM main.tournaments",
    "entrants": "SELECT *, 0 AS dropped, NULL AS last_refusal FROM main.entrants",
    "scores": tournaments.SCORES_WITH_CAUSES,
}


def migrate(db: sqlite3.Connection, report: Report) -> None:
    """Bring a file up to date, in one transaction. Creating a new one is not reported."""
    found, latest = schema.version(db), len(schema.MIGRATIONS)
    if found == latest:
        return
    seats_done, next_report = 0, 0.0

    def say(line: str) -> None:
        nonlocal next_report
        next_report = time.monotonic() + REPORT_SECONDS
        if found:
            report(line)

    def count_seat() -> None:
        nonlocal seats_done
        seats_done += 1

    def report_progress() -> None:
        if time.monotonic() >= next_report:
            say(f"migrating: {seats_done // 2:,} rated games done" if seats_done else "migrating")

    say(f"migrating from format {found} to {latest}")
    wait_for_write_lock(db, say)
    with db:
        db.set_progress_handler(report_progress, 1000)
        try:
            # Read again under the lock, because another daemon may have migrated it meanwhile.
            if pending := schema.MIGRATIONS[schema.version(db) :]:
                _define_functions(db, count_seat)
                for statement in chain.from_iterable(pending):
                    db.execute(statement)
                db.execute(f"PRAGMA user_version = {latest}")
                db.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
        finally:
            db.set_progress_handler(None, 0)
    say(f"migrated to format {latest}")


def wait_for_write_lock(db: sqlite3.Connection, report: Report) -> None:
    """Begin a transaction, after any migration that another process has begun."""
    waiting = "waiting for another process, which may be migrating it"
    with sql.temporary_pragma(db, "busy_timeout", int(REPORT_SECONDS * 1000)):
        sql.retry_while_busy(db, "BEGIN IMMEDIATE", MAX_WAIT_SECONDS, lambda: report(waiting))


def add_compatibility_views(db: sqlite3.Connection) -> None:
    """Let today's queries read an older file, through views that only this connection has."""
    if schema.version(db) == 2:
        _add_views(db, _VERSION_2_VIEWS)
    elif schema.version(db) == 1:
        _define_functions(db, lambda: None)
        _add_views(db, _VERSION_1_VIEWS)
        # The tables that it lacks are there, and empty.
        for statement in schema.MIGRATIONS[1]:
            if statement.startswith("CREATE TABLE"):
                db.execute(statement.replace("TABLE", "TEMP TABLE IF NOT EXISTS", 1))
        for statement in tournaments.STATEMENTS_3:
            if statement.startswith("ALTER TABLE"):
                db.execute(statement)


def _add_views(db: sqlite3.Connection, views: dict[str, str]) -> None:
    for name, query in views.items():
        db.execute(f"CREATE TEMP VIEW {name} AS {query}")


def _define_functions(db: sqlite3.Connection, count_seat: Callable[[], None]) -> None:
    """Define the SQL functions that compute a name's accuracy from its rated games."""

    @lru_cache(maxsize=1)  # A statement asks several times for each row.
    def total(game: str, name: str) -> Tally:
        decisions = correct = 0
        for seat, opening, moves in db.execute(
            "SELECT first != name, opening, moves FROM seats JOIN main.games USING (seq)"
            " WHERE name = ? AND seats.game = ? AND unrated IS NULL",
            [name, game],
        ):
            # One damaged game must not keep the rest from being used.
            with suppress(ValueError, LookupError):
                position = columns.read_position(game, opening)
                tally = accuracy.tally(position, columns.read_moves(moves))[seat]
                decisions += tally.decisions
                correct += tally.correct
            count_seat()
        return Tally(decisions, correct)

    db.create_function("count_decisions", 2, lambda game, name: total(game, name).decisions)
    db.create_function("count_correct", 2, lambda game, name: total(game, name).correct)
    db.create_function("lower_bound", 2, accuracy.lower_bound)
