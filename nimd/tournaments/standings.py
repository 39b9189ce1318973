"""Ranking a tournament's entrants from their stored scores. No I/O."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache
from math import inf
from typing import NamedTuple

from nimd.core.names import FORGOTTEN
from nimd.games import accuracy
from nimd.records.rows import Row
from nimd.records.tables.tournaments import Entry, Header, Score, State
from nimd.tournaments.formats import format_named
from nimd.tournaments.formats.base import Status

#: The status of an entrant with no games left.
FINISHED = "finished"


class Attendance(NamedTuple):
    """What the running daemon knows about one entrant."""

    status: str
    away_seconds: float
    #: How many waiting entrants need a game against this one.
    keeps_waiting: int = 0
    claimed: bool = False
    #: It is newer than the stored one.
    last_refusal: str | None = None
    #: Whether an arena has the entrant just now.
    excused: bool = False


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
        keys = _legacy_rank_keys(rows) if self._header.rules.legacy else _rank_keys(rows)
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
            if (forfeits_in := self._forfeits_in(attendance, now)) is not None
            or attendance.keeps_waiting
        ]

    def _forfeits_in(self, attendance: Attendance, now: float) -> float | None:
        if attendance.excused:
            return None
        return self._format.forfeits_in(attendance.away_seconds, now)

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


def _rank_keys(rows: dict[Entry, Row]) -> dict[Entry, tuple[float, float]]:
    """Most points, then accuracy as the leaderboard ranks it. Having made no decision comes last.

    That ranking favours more decisions, which must not separate flawless players on equal points.
    So they all rank as the one of them who had the most.
    """
    flawless = {entry for entry, row in rows.items() if _is_flawless(row)}
    most_decisions: Counter[float] = Counter()
    for entry in flawless:
        points = rows[entry]["points"]
        most_decisions[points] = max(most_decisions[points], entry.decisions)

    def key(entry: Entry, row: Row) -> tuple[float, float]:
        if not entry.decisions:  # Even a hung bot wins games, when its opponent leaves.
            return inf, 0
        most = most_decisions[row["points"]]
        tally = (most, most) if entry in flawless else (entry.decisions, entry.correct)
        return -row["points"], -accuracy.lower_bound(*tally)

    return {entry: key(entry, row) for entry, row in rows.items()}


def _legacy_rank_keys(rows: dict[Entry, Row]) -> dict[Entry, tuple[float, float]]:
    """Most points, then plain accuracy. An upgrade must not change who has won."""
    return {
        entry: (-row["points"], 1 if row["accuracy"] is None else -row["accuracy"])
        for entry, row in rows.items()
    }


def _is_flawless(row: Row) -> bool:
    """Whether the entrant has made no wrong move, and has not left, timed out or stayed away."""
    lapses = row["forfeit_losses"] + row["timeout_losses"] + row["lost_by_forfeit"]
    return row["accuracy"] == 1 and not lapses


def _points(points: float) -> float:
    """3 rather than 3.0, for whoever reads the CSV."""
    return int(points) if points == int(points) else points
