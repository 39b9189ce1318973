"""Tournaments' standings, read once for however many pages want them."""

from typing import NamedTuple

from nimd.core.lobby import Lobby
from nimd.records.rows import Row
from nimd.tournaments.director import MAX_RUNNING, Director

#: Less than the time between a feed's readings, so that each of those is a new one.
FRESH_SECONDS = 0.8


class Reading(NamedTuple):
    """A report, and what it is good for: until a time, or until another name is forgotten."""

    report: Row
    until: float
    names_forgotten: int


class Standings:
    """The latest reports, without their crosstables, on a few tournaments."""

    def __init__(self, lobby: Lobby, director: Director) -> None:
        self._lobby = lobby
        self._director = director
        self._readings: dict[int, Reading] = {}

    async def report(self, id: int) -> Row:
        """Raises `NotFound` or `RecordsUnavailable`."""
        now, forgotten = self._lobby.clock.seconds(), self._lobby.stats.names_forgotten
        self._readings = {
            kept: reading
            for kept, reading in [*self._readings.items()][-MAX_RUNNING:]
            if reading.until > now and reading.names_forgotten == forgotten
        }
        if id in self._readings:
            return self._readings[id].report
        report = await self._director.show(id, crosstable=False)
        self._readings[id] = Reading(report, now + FRESH_SECONDS, forgotten)
        return report
