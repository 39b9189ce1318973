"""Keeping the entrants of an exclusive tournament out of the open queue, so that loops end."""

import sqlite3
import time
from collections.abc import Collection
from typing import NamedTuple

from nimd.core.refusals import NoMoreGames
from nimd.records.tables import tournaments
from nimd.records.tables.tournaments import Rules

#: How long they stay out after the tournament has ended.
EXCLUSION_MINUTES = 10


class Exclusion(NamedTuple):
    """The entrants of one exclusive tournament."""

    rules: Rules
    names: Collection[str]
    #: By the lobby's clock.
    until: float

    def check(self, name: str, games: Collection[str]) -> None:
        """Refuse one of them who has asked for one of `games`, and whom no tournament has taken."""
        if name in self.names and self.rules.game in games:
            raise NoMoreGames(
                f"{self.rules.title} has no more games for you, and its entrants cannot join the"
                f" open queue until {EXCLUSION_MINUTES} minutes after its end."
            )


def load(db: sqlite3.Connection, now: float) -> list[Exclusion]:
    """Those of tournaments that have ended lately. `now` is by the lobby's clock."""
    earliest, found = time.time() - 60 * EXCLUSION_MINUTES, []
    for header in tournaments.exclusive_ended_after(db, earliest):
        assert header.ended is not None
        # The wall clock may have been set back since.
        seconds = min(header.ended - earliest, 60 * EXCLUSION_MINUTES)
        names = tournaments.roster(db, header.id).names
        found.append(Exclusion(header.rules, names, now + seconds))
    return found
