"""What only the running daemon knows of a tournament: who is here, and who waits for whom."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from nimd.records.rows import Row
from nimd.tournaments.formats.schedule import Entrant, Status
from nimd.tournaments.tournament import Tournament

MAX_NAMES_AWAITED = 5
#: The status that is shown for one who has no more to play.
FINISHED = "finished"


class Whereabouts(NamedTuple):
    """One entrant, just now."""

    status: str
    away_seconds: float
    #: How many of those who are waiting have a game to play against this one.
    keeps_waiting: int = 0
    claimed: bool = False


class Presence(NamedTuple):
    """A copy that can be read on another thread."""

    elapsed: float
    entrants: dict[str, Whereabouts]


def presence(tournament: Tournament, is_claimed: Callable[[str], bool]) -> Presence:
    schedule, now = tournament.schedule, tournament.now
    awaited: Counter[Entrant] = Counter()
    for entrant in schedule.entrants.values():
        if entrant.status is Status.WAITING:
            awaited.update(schedule.awaited_by(entrant, now))
    entrants = {
        name: Whereabouts(entrant.status, entrant.away_for(now), awaited[entrant], is_claimed(name))
        for name, entrant in schedule.entrants.items()
    }
    return Presence(now, entrants)


def entry(tournament: Tournament, name: str) -> Row:
    """What to tell the player of this name."""
    schedule, rules, now = tournament.schedule, tournament.rules, tournament.now
    entrant = schedule.entrants.get(name) or Entrant(name, 0)
    has_games = schedule.wants(name, now)
    status = entrant.status if has_games or entrant.status is Status.FORFEITED else FINISHED
    awaited = schedule.awaited_by(entrant, now) if status is Status.WAITING else []
    forfeits_in = None
    if rules.away_minutes and status is Status.AWAY:
        forfeits_in = seconds_left(rules.away_minutes, entrant.away_for(now))
    return {
        "id": tournament.id,
        "title": rules.title,
        "format": rules.format,
        "game": rules.game,
        "status": status,
        "has_games": has_games,
        "games_left": schedule.games_left(entrant),
        "seconds_left": rules.minutes and seconds_left(rules.minutes, now),
        "forfeits_in": forfeits_in,
        "waiting_for": [other.name for other in awaited[:MAX_NAMES_AWAITED]],
        "words": _words(status, entrant, awaited),
    }


def seconds_left(minutes: float, used: float) -> float:
    return round(max(minutes * 60 - used, 0), 1)


def _words(status: str, entrant: Entrant, awaited: list[Entrant]) -> str:
    if status is not Status.WAITING:
        return {
            Status.AWAY: "Ask for a game to be given your next opponent.",
            Status.PLAYING: "You are playing.",
            Status.FORFEITED: "You were away too long, and have forfeited your remaining games.",
            FINISHED: "There are no more games for you.",
        }[status]
    if not awaited:
        return "Waiting for an opponent near your score."
    if len(awaited) == 1 and awaited[0] in entrant.unfinished:
        return f"Waiting for {awaited[0].name}, to play your second game with the seats swapped."
    names = [f"{other.name} ({other.status})" for other in awaited[:MAX_NAMES_AWAITED]]
    if more := len(awaited) - len(names):
        names.append(f"{more} more")
    *most, last = names
    return f"Waiting for {', '.join(most)} or {last}." if most else f"Waiting for {last}."
