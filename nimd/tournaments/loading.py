"""Rebuilding a tournament's schedule from the results file. This blocks, and needs no reactor."""

import sqlite3
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter

from nimd.core.recorder import RecordsUnavailable
from nimd.core.result import Result
from nimd.records import sql
from nimd.records.tables import tournaments
from nimd.records.tables.tournaments import Header, Rules, State
from nimd.tournaments.formats import format_named
from nimd.tournaments.formats.base import Format

Loaded = tuple[Header, Format]


def create(db: sqlite3.Connection, rules: Rules, names: Sequence[str]) -> Loaded:
    """Store a new tournament, inside the caller's transaction."""
    header = tournaments.find(db, tournaments.create(db, rules, names))
    assert header
    return header, _schedule(db, header, ())


def load(db: sqlite3.Connection, id: int, results: Sequence[Result] = ()) -> Loaded | None:
    """None if the tournament is not running.

    `results` are results of this tournament that are being stored. Each counts once, whenever its
    commit comes, because the scores and the list of stored games are read at the same moment.
    """
    try:
        with sql.snapshot(db):
            header = tournaments.find(db, id)
            if not (header and header.state is State.RUNNING):
                return None
            return header, _schedule(db, header, tournaments.not_stored(db, id, results))
    except MemoryError:
        pass  # Leaving this block frees what was loaded, so that there is room to report it.
    raise RecordsUnavailable(f"not enough memory to load tournament {id}; raise the memory limit")


def _schedule(db: sqlite3.Connection, header: Header, unstored: Sequence[Result]) -> Format:
    """Entrants who were connected count as just gone."""
    rules, now = header.rules, header.elapsed
    entries = tournaments.entries(db, header.id)
    # A forgotten entrant still counts in the others' scores. No real name contains "|".
    names = {entry.number: entry.name or f"|{entry.number}" for entry in entries}
    schedule = format_named(rules.format)(rules, names.values())
    entrants = {number: schedule.entrants[name] for number, name in names.items()}
    # There can be 250,000 scores, so only one entrant's are in memory at a time.
    for _, own in groupby(tournaments.scores(db, header.id), attrgetter("entrant")):
        for one, other, games, moved_first, points, _ in sorted(own, key=attrgetter("last_played")):
            schedule.credit(entrants[one], entrants[other], games, moved_first, points)
    for result in unstored:
        if schedule.admits(result.players):
            schedule.begin(result.players, now)
            schedule.record(result, now)
    for entry in entries:
        entrant = entrants[entry.number]
        entrant.since = now if entry.away_since is None else entry.away_since
        if entry.name is None:
            schedule.remove(entrant, now)
        elif entry.forfeited:
            schedule.forfeit(entrant, now)
        if entry.dropped:
            schedule.drop(entrant, now)
    return schedule
