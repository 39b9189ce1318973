"""Older files: bringing one up to date, or reading it as it is."""

import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

from nimd.games import accuracy
from nimd.games.accuracy import Tally
from nimd.records import sql
from nimd.records.sqlite import schema
from nimd.records.tables import bands, columns

#: Hears a line about a migration when it begins and ends, and about every `REPORT_SECONDS` between.
Report = Callable[[str], object]

REPORT_SECONDS = 1.0
#: How long to wait for another process, which may be migrating the same file.
MAX_WAIT_SECONDS = 3600

#: What version 2 would have made of a version 1 file, worked out for the rows that are asked for.
_VERSION_1_VIEWS = {
    "games": "SELECT *, NULL AS tournament FROM main.games",
    "standings": """SELECT *,
        count_decisions(game, name) AS decisions,
        count_correct(game, name) AS correct,
        lower_bound(count_decisions(game, name), count_correct(game, name)) AS accuracy_bound
        FROM main.standings""",
    "bands": bands.COUNTED,
    "minutes": "SELECT 1 << 62 AS minute, 0 AS seq",
}


def migrate(db: sqlite3.Connection, report: Report) -> None:
    """Bring a file up to date, wholly or not at all."""
    found, latest = schema.version(db), len(schema.MIGRATIONS)
    if found == latest:
        return
    progress = Progress(report if found else lambda line: None)
    progress.say(f"migrating from format {found} to {latest}")
    _lock(db, progress)
    with db, progress.watching(db):
        # Asked again under the lock, because another daemon may have got here first.
        if pending := schema.MIGRATIONS[schema.version(db) :]:
            _define_functions(db, progress.judged)
            for statements in pending:
                for statement in statements:
                    db.execute(statement)
            db.execute(f"PRAGMA user_version = {latest}")
            db.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
    progress.say(f"migrated to format {latest}")


def present_as_current(db: sqlite3.Connection) -> None:
    """Let today's queries read an older file, through views that only this connection has."""
    if schema.version(db) != 1:
        return
    _define_functions(db, lambda: None)
    db.execute("PRAGMA temp_store = MEMORY")
    for name, query in _VERSION_1_VIEWS.items():
        db.execute(f"CREATE TEMP VIEW {name} AS {query}")
    for statement in schema.MIGRATIONS[1]:
        if statement.startswith("CREATE TABLE"):
            db.execute(statement.replace("TABLE", "TEMP TABLE IF NOT EXISTS", 1))


class Progress:
    """Says how far a migration has got, no more often than is useful."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._due = 0.0
        self._seats = 0

    def say(self, line: str) -> None:
        self._due = time.monotonic() + REPORT_SECONDS
        self._report(line)

    def say_if_due(self, line: str) -> None:
        if time.monotonic() >= self._due:
            self.say(line)

    def judged(self) -> None:
        self._seats += 1

    @contextmanager
    def watching(self, db: sqlite3.Connection) -> Iterator[None]:
        """Report from within SQLite's statements, which is where the time goes."""
        db.set_progress_handler(
            lambda: self.say_if_due(f"migrating: {self._seats // 2:,} rated games done"), 1000
        )
        try:
            yield
        finally:
            db.set_progress_handler(None, 0)


def _lock(db: sqlite3.Connection, progress: Progress) -> None:
    deadline = time.monotonic() + MAX_WAIT_SECONDS
    (usual,) = db.execute("PRAGMA busy_timeout").fetchone()
    db.execute(f"PRAGMA busy_timeout = {int(REPORT_SECONDS * 1000)}")
    while not db.in_transaction:
        try:
            db.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError as error:
            if not sql.is_busy(error) or time.monotonic() > deadline:
                raise
            progress.say("waiting for another process, which may be migrating it")
    db.execute(f"PRAGMA busy_timeout = {usual}")


def _define_functions(db: sqlite3.Connection, judged: Callable[[], None]) -> None:
    """Give SQL a name's accuracy, from the moves of its rated games."""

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
            judged()
        return Tally(decisions, correct)

    db.create_function("count_decisions", 2, lambda game, name: total(game, name).decisions)
    db.create_function("count_correct", 2, lambda game, name: total(game, name).correct)
    db.create_function("lower_bound", 2, accuracy.lower_bound)
