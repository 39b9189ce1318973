"""Tournaments as the plain data that the command, the API and the page share.

Every figure comes from the file, so nobody sees one that a crash could still take back.
"""

import sqlite3
from collections.abc import Iterable, Mapping

from nimd.core.names import FORGOTTEN
from nimd.core.refusals import NotFound
from nimd.games import GAMES, accuracy
from nimd.records import sql
from nimd.records.rows import Row, timestamp
from nimd.records.tables import tournaments
from nimd.records.tables.tournaments import Entry, Header, Score, State
from nimd.tournaments.formats.schedule import Status
from nimd.tournaments.live import FINISHED, Presence, Whereabouts, seconds_left


def require(db: sqlite3.Connection, id: int) -> Header:
    header = tournaments.find(db, id) if 0 < id < 2**63 else None
    if header is None:
        raise NotFound(f"There is no tournament {id}.")
    return header


def listing(db: sqlite3.Connection, limit: int, elapsed: Mapping[int, float] = {}) -> list[Row]:
    """`elapsed` has the times that are later than the file's."""
    with sql.snapshot(db):
        headers = tournaments.latest(db, limit)
    return [_summary(header, elapsed.get(header.id, header.elapsed)) for header in headers]


def report(
    db: sqlite3.Connection, id: int, presence: Presence | None = None, crosstable: bool = True
) -> Row:
    """Without `presence` everyone is away, as they are when no daemon runs. Raises `NotFound`."""
    with sql.snapshot(db):
        header = require(db, id)
        running = header.state is State.RUNNING
        elapsed, here = presence if presence and running else (header.elapsed, {})
        entries = tournaments.entries(db, id)
        if header.rules.open:
            entries += _newcomers(entries, here)
        table = Table(header, entries, here)
        rows = table.standings()
        left = header.rules.pairs and sum(row["games_left"] for row in rows.values()) // 2
        shown = _summary(header, elapsed) | {
            "entrants": len(rows),
            "games_left": left,
            "standings": [*rows.values()],
            "holding_up": table.holding_up(rows) if running else [],
        }
        if crosstable:
            shown["crosstable"] = table.crosstable([*rows], tournaments.scores(db, id))
    return shown


def _summary(header: Header, elapsed: float) -> Row:
    rules = header.rules
    timed = rules.minutes if header.state is State.RUNNING else None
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
        "seconds_left": timed and seconds_left(timed, elapsed),
    }


def _newcomers(entries: list[Entry], here: Mapping[str, Whereabouts]) -> list[Entry]:
    """Those who have joined an open arena, and have no result yet."""
    stored = {entry.name for entry in entries}
    names = [name for name in here if name not in stored and here[name].status is not Status.AWAY]
    return [
        Entry(number, name, here[name].claimed, False, None, 0, 0, 0, 0, 0, 0)
        for number, name in enumerate(names, len(entries) + 1)
    ]


class Table:
    """One tournament's standings, and what follows from them.

    In a round robin, a game that one of its two players has forfeited is the other's point. One
    that both have forfeited is nobody's.
    """

    def __init__(
        self, header: Header, entries: list[Entry], here: Mapping[str, Whereabouts]
    ) -> None:
        self._header = header
        self._entries = entries
        self._here = here
        #: The games that any two must play; none in an arena.
        self._games_each = 2 * (header.rules.pairs or 0)
        self._forfeited = sum(entry.forfeited for entry in entries)

    def standings(self) -> dict[Entry, Row]:
        """Best first. Ties go to accuracy, and equals share a rank."""
        rows = {entry: self._row(entry) for entry in self._entries}
        order = sorted(rows, key=lambda e: (_merit(rows[e]), rows[e]["name"].casefold(), e.number))
        ranks: dict[tuple[float, float], int] = {}
        return {
            entry: {"rank": ranks.setdefault(_merit(rows[entry]), place), **rows[entry]}
            for place, entry in enumerate(order, 1)
        }

    def _row(self, entry: Entry) -> Row:
        won = lost = left = 0
        if self._games_each:
            unplayed = self._games_each * (len(self._entries) - 1) - entry.games
            if entry.forfeited:
                lost = unplayed
            else:
                won = self._games_each * self._forfeited - entry.games_with_forfeited
                left = unplayed - won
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
            "games_left": left if self._games_each else None,
            "status": self._status(entry, lost, left),
            "claimed": bool(entry.claimed),
        }

    def _status(self, entry: Entry, forfeited: int, left: int) -> str:
        if forfeited:
            return Status.FORFEITED
        if self._header.state is not State.RUNNING or (self._games_each and not left):
            return FINISHED
        return self._whereabouts(entry).status

    def _whereabouts(self, entry: Entry) -> Whereabouts:
        if entry.name and entry.name in self._here:
            return self._here[entry.name]
        away = 0 if entry.away_since is None else self._header.elapsed - entry.away_since
        return Whereabouts(Status.AWAY, away)

    def holding_up(self, rows: dict[Entry, Row]) -> list[Row]:
        """Those who are away with games to play, the most awaited first."""
        allowed = self._header.rules.away_minutes
        away = [
            (self._whereabouts(entry), row)
            for entry, row in rows.items()
            if row["status"] == "away"
        ]
        away.sort(key=lambda each: (-each[0].keeps_waiting, -each[0].away_seconds))
        return [
            {
                "name": row["name"],
                "games_left": row["games_left"],
                "away_seconds": round(where.away_seconds, 1),
                "forfeits_in": allowed and seconds_left(allowed, where.away_seconds),
                "keeps_waiting": where.keeps_waiting,
            }
            for where, row in away
            if allowed or where.keeps_waiting
        ]

    def crosstable(self, order: list[Entry], scores: Iterable[Score]) -> list[list[float | None]]:
        """Each one's points against each other, forfeits included. None for no games."""
        places = {entry.number: place for place, entry in enumerate(order)}
        table: list[list[float | None]] = [[None] * len(order) for _ in order]
        forfeited = {entry.number for entry in order if entry.forfeited and self._games_each}
        for number in forfeited:
            for place, other in enumerate(order):
                table[place][places[number]] = 0 if other.forfeited else self._games_each
                table[places[number]][place] = None if other.number == number else 0
        for number, opponent, games, _, points, _ in scores:
            if opponent in forfeited and number not in forfeited:
                points += self._games_each - games
            table[places[number]][places[opponent]] = _points(points)
        return table


def _merit(row: Row) -> tuple[float, float]:
    """Least is best. No decisions is worse than any accuracy."""
    return -row["points"], 1 if row["accuracy"] is None else -row["accuracy"]


def _points(points: float) -> float:
    """3 rather than 3.0, for whoever reads the CSV."""
    return int(points) if points == int(points) else points
