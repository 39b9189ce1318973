"""Tournaments as the plain data that the command, the API and the page share.

Scores come from the results file, so a crash cannot undo one that has been shown.
"""

import sqlite3
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

from nimd.core.names import FORGOTTEN
from nimd.core.refusals import NotFound
from nimd.games import GAMES
from nimd.records import sql
from nimd.records.rows import Row, timestamp
from nimd.records.tables import tournaments
from nimd.records.tables.tournaments import Entry, Header, State
from nimd.tournaments.formats import format_named
from nimd.tournaments.formats.base import Entrant, Status
from nimd.tournaments.standings import Attendance, Standings
from nimd.tournaments.tournament import Tournament


class Presence(NamedTuple):
    """A copy of a running tournament's live state, safe to read on the database thread."""

    elapsed: float
    entrants: dict[str, Attendance]


def require(db: sqlite3.Connection, id: int) -> Header:
    header = tournaments.find(db, id) if 0 < id < 2**63 else None
    if header is None:
        raise NotFound(f"There is no tournament {id}.")
    return header


def listing(db: sqlite3.Connection, limit: int, elapsed: Mapping[int, float] = {}) -> list[Row]:
    """`elapsed` has the running tournaments' times, which are newer than the stored ones."""
    with sql.snapshot(db):
        headers = tournaments.latest(db, limit)
    return [_summary(header, elapsed.get(header.id, header.elapsed)) for header in headers]


def report(
    db: sqlite3.Connection,
    id: int,
    presence: Presence | None = None,
    crosstable: bool = True,
    *,
    private: bool = False,
) -> Row:
    """Without `presence` everyone is away, as they are when no daemon runs. Raises `NotFound`.

    A `private` report is the admin's, and has each entrant's last refusal.
    """
    with sql.snapshot(db):
        header = require(db, id)
        running = header.state is State.RUNNING
        elapsed, here = presence if presence and running else (header.elapsed, {})
        entries = tournaments.entries(db, id)
        if header.rules.open:
            entries += _newcomers(entries, here)
        table = Standings(header, [entry for entry in entries if not entry.dropped], here)
        rows = table.rows()
        if private:
            for entry, row in rows.items():
                row["last_refusal"] = table.attendance(entry).last_refusal or entry.last_refusal
        left = [row["games_left"] for row in rows.values()]
        shown = _summary(header, elapsed) | {
            "entrants": len(rows),
            "games_left": sum(left) // 2 if left and None not in left else None,
            "standings": [*rows.values()],
            "holding_up": table.holding_up(rows, elapsed) if running else [],
            "dropped": [entry.name or FORGOTTEN for entry in entries if entry.dropped],
        }
        if crosstable:
            shown["crosstable"] = table.crosstable([*rows], tournaments.scores(db, id))
    return shown


def _summary(header: Header, elapsed: float) -> Row:
    rules = header.rules
    format = format_named(rules.format)
    seconds_left = format(rules).seconds_left(elapsed)
    return {
        "id": header.id,
        "title": rules.title,
        "format": rules.format,
        "state": header.state,
        "game": rules.game,
        "openings": "standard" if rules.openings == (GAMES[rules.game](),) else "random",
        "pairs": rules.pairs,
        "minutes": rules.minutes,
        "move_timeout": rules.move_timeout,
        "away_minutes": rules.away_minutes,
        "open": rules.open,
        "entrants": header.entrants,
        "games": header.games,
        "started": timestamp(header.started),
        "ended": header.ended and timestamp(header.ended),
        "seconds_left": seconds_left if header.state is State.RUNNING else None,
        "exclusive": rules.exclusive,
    }


def _newcomers(entries: list[Entry], here: Mapping[str, Attendance]) -> list[Entry]:
    """Entrants who have joined an open tournament and have no stored result yet."""
    stored = {entry.name for entry in entries}
    names = [name for name in here if name not in stored and here[name].status is not Status.AWAY]
    return [
        Entry(number, name, here[name].claimed)
        for number, name in enumerate(names, len(entries) + 1)
    ]


def presence(tournament: Tournament, is_claimed: Callable[[str], bool]) -> Presence:
    schedule, now = tournament.schedule, tournament.now
    awaited: Counter[Entrant] = Counter()
    for entrant in schedule.entrants.values():
        if entrant.status is Status.WAITING:
            awaited.update(schedule.awaited_by(entrant, now))
    entrants = {
        name: Attendance(
            each.status,
            each.away_for(now),
            awaited[each],
            is_claimed(name),
            each.last_refusal,
            each.excused,
        )
        for name, each in schedule.entrants.items()
    }
    return Presence(now, entrants)
