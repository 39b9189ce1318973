"""Tournaments as the plain data that the command, the API and the page share.

Scores come from the results file, so a crash cannot undo one that has been shown.
"""

import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from math import inf
from typing import NamedTuple

from nimd.core.names import FORGOTTEN
from nimd.core.refusals import NotFound
from nimd.games import GAMES, accuracy
from nimd.records import sql
from nimd.records.rows import Row, timestamp
from nimd.records.tables import tournaments
from nimd.records.tables.tournaments import Entry, Header, Score, State
from nimd.runtime.plurals import plural
from nimd.tournaments.formats import format_named
from nimd.tournaments.formats.base import Entrant, Format, Status, duration
from nimd.tournaments.tournament import Tournament

MAX_NAMES_AWAITED = 5
#: The status of an entrant with no games left.
FINISHED = "finished"
DROPPED = "dropped"


class Attendance(NamedTuple):
    """What the running daemon knows about one entrant."""

    status: str
    away_seconds: float
    #: How many waiting entrants need a game against this one.
    keeps_waiting: int = 0
    claimed: bool = False
    #: It is newer than the stored one.
    last_refusal: str | None = None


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
        "format_title": format.title,
        "pairing": format.describe_pairing(rules),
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


class Standings:
    """One tournament's standings and crosstable."""

    def __init__(
        self, header: Header, entries: list[Entry], here: Mapping[str, Attendance]
    ) -> None:
        self._header = header
        self._entries = entries
        self._here = here
        self._format = format_named(header.rules.format)(header.rules)
        self._forfeited = sum(entry.forfeited for entry in entries)

    def rows(self) -> dict[Entry, Row]:
        """Best first. Equals share a rank."""
        rows = {entry: self._row(entry) for entry in self._entries}
        rank_key = _legacy_rank_key if self._header.rules.legacy else _rank_key
        keys = {entry: rank_key(entry, row) for entry, row in rows.items()}
        order = sorted(
            rows, key=lambda e: (keys[e], -rows[e]["points"], rows[e]["name"].casefold(), e.number)
        )
        ranks: dict[tuple[float, float], int] = {}
        return {
            entry: {"rank": ranks.setdefault(keys[entry], place), **rows[entry]}
            for place, entry in enumerate(order, 1)
        }

    def _row(self, entry: Entry) -> Row:
        opponents, dropouts = len(self._entries) - 1, self._forfeited - entry.forfeited
        won, lost, left = self._format.unplayed(
            entry.forfeited, opponents, entry.games, dropouts, entry.games_with_forfeited
        )
        return {
            "name": entry.name or FORGOTTEN,
            "points": _points(entry.wins + entry.draws / 2 + won),
            "games": entry.games + won + lost,
            "accuracy": accuracy.share(entry.decisions, entry.correct),
            "wins": entry.wins,
            "draws": entry.draws,
            "losses": entry.games - entry.wins - entry.draws,
            "won_by_forfeit": won,
            "lost_by_forfeit": lost,
            "games_left": left,
            "status": self._status(entry, lost, left),
            "claimed": bool(entry.claimed),
            "forfeit_losses": entry.forfeit_losses,
            "timeout_losses": entry.timeout_losses,
        }

    def _status(self, entry: Entry, forfeited: int, left: int | None) -> str:
        if forfeited:
            return Status.FORFEITED
        if self._header.state is not State.RUNNING or left == 0:
            return FINISHED
        return self.attendance(entry).status

    def attendance(self, entry: Entry) -> Attendance:
        if entry.name and entry.name in self._here:
            return self._here[entry.name]
        away = 0 if entry.away_since is None else self._header.elapsed - entry.away_since
        return Attendance(Status.AWAY, away)

    def holding_up(self, rows: dict[Entry, Row], now: float) -> list[Row]:
        """Entrants who are away with games to play, those who keep most waiting first."""
        away = [
            (self.attendance(entry), row) for entry, row in rows.items() if row["status"] == "away"
        ]
        away.sort(key=lambda each: (-each[0].keeps_waiting, -each[0].away_seconds))
        return [
            {
                "name": row["name"],
                "games_left": row["games_left"],
                "away_seconds": round(attendance.away_seconds, 1),
                "forfeits_in": forfeits_in,
                "keeps_waiting": attendance.keeps_waiting,
            }
            for attendance, row in away
            if (forfeits_in := self._format.forfeits_in(attendance.away_seconds, now)) is not None
            or attendance.keeps_waiting
        ]

    def crosstable(self, order: list[Entry], scores: Iterable[Score]) -> list[list[float | None]]:
        """Each entrant's points against each other, forfeits included. None for no games."""

        @cache
        def cell(forfeited: bool, dropout: bool, games: int, points: float) -> float | None:
            won, lost, _ = self._format.unplayed(forfeited, 1, games, dropout, games * dropout)
            return _points(points + won) if games or won or lost else None

        places = {entry.number: place for place, entry in enumerate(order)}
        table = [
            [
                None if other is one else cell(one.forfeited, other.forfeited, 0, 0)
                for other in order
            ]
            for one in order
        ]
        for number, opponent, games, _, points, _ in scores:
            if number not in places or opponent not in places:
                continue  # One of them has been dropped.
            row, column = places[number], places[opponent]
            table[row][column] = cell(order[row].forfeited, order[column].forfeited, games, points)
        return table


def _rank_key(entry: Entry, row: Row) -> tuple[float, float]:
    """Most points, then accuracy as the leaderboard ranks it. Having played nothing comes last.

    Being seated, and then leaving or timing out before any decision, is not playing.
    """
    if not entry.decisions and entry.games == entry.forfeit_losses + entry.timeout_losses:
        return inf, 0
    return -row["points"], -accuracy.lower_bound(entry.decisions, entry.correct)


def _legacy_rank_key(entry: Entry, row: Row) -> tuple[float, float]:
    """Most points, then plain accuracy. An upgrade must not change who has won."""
    return -row["points"], 1 if row["accuracy"] is None else -row["accuracy"]


def _points(points: float) -> float:
    """3 rather than 3.0, for whoever reads the CSV."""
    return int(points) if points == int(points) else points


def presence(tournament: Tournament, is_claimed: Callable[[str], bool]) -> Presence:
    schedule, now = tournament.schedule, tournament.now
    awaited: Counter[Entrant] = Counter()
    for entrant in schedule.entrants.values():
        if entrant.status is Status.WAITING:
            awaited.update(schedule.awaited_by(entrant, now))
    entrants = {
        name: Attendance(
            each.status, each.away_for(now), awaited[each], is_claimed(name), each.last_refusal
        )
        for name, each in schedule.entrants.items()
    }
    return Presence(now, entrants)


def entry(tournament: Tournament, name: str, ahead: Tournament | None) -> Row:
    """One player's status in a tournament. `ahead` is another that has the name just now."""
    schedule, rules, now = tournament.schedule, tournament.rules, tournament.now
    entrant = schedule.entrants.get(name) or Entrant(name, 0)
    has_games = schedule.wants(name, now)
    status = entrant.status if has_games or entrant.status is Status.FORFEITED else FINISHED
    status = DROPPED if entrant.dropped else status
    awaited = schedule.awaited_by(entrant, now) if status is Status.WAITING else []
    is_absent = status is Status.AWAY and not ahead
    forfeits_in = schedule.forfeits_in(entrant.away_for(now), now) if is_absent else None
    games, seconds = schedule.games_left(entrant), schedule.seconds_left(now)
    left = f"{duration(seconds or 0)} left" if games is None else f"{plural(games, 'game')} to play"
    return {
        "id": tournament.id,
        "title": rules.title,
        "format": rules.format,
        "game": rules.game,
        "status": status,
        "has_games": has_games,
        "games_left": games,
        "seconds_left": seconds,
        "left": f"{rules.title} · {left}",
        "forfeits_in": forfeits_in,
        "waiting_for": [other.name for other in awaited[:MAX_NAMES_AWAITED]],
        "words": _message(schedule, status, entrant, awaited),
        "ahead": ahead and ahead.id,
        "not_seated": _not_seated(tournament, entrant, ahead) if status is Status.AWAY else None,
    }


def _not_seated(tournament: Tournament, entrant: Entrant, ahead: Tournament | None) -> str | None:
    """Why asking for a game would not get the entrant one here just now."""
    if ahead:
        return f"You are in {ahead.rules.title}, which comes first. Your games here will wait."
    if seconds := tournament.sits_out_for(entrant):
        return (
            f"You have lost {entrant.timeouts} games in a row on time,"
            f" so you count as away for the next {duration(seconds)}."
        )
    return None


def _message(schedule: Format, status: str, entrant: Entrant, awaited: list[Entrant]) -> str:
    if status is not Status.WAITING:
        return {
            Status.AWAY: "Ask for a game to be given your next opponent.",
            Status.PLAYING: "You are playing.",
            Status.FORFEITED: "You were away too long, and have forfeited your remaining games.",
            DROPPED: "The host has taken you out of this tournament.",
            FINISHED: "There are no more games for you.",
        }[status]
    if not awaited:
        return schedule.waiting_message
    if len(awaited) == 1 and awaited[0] in entrant.unfinished:
        return f"Waiting for {awaited[0].name}, to play your second game with the seats swapped."
    names = [f"{other.name} ({other.status})" for other in awaited[:MAX_NAMES_AWAITED]]
    if more := len(awaited) - len(names):
        names.append(f"{more} more")
    *most, last = names
    return f"Waiting for {', '.join(most)} or {last}." if most else f"Waiting for {last}."
