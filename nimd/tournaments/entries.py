"""What a player is told of their own place in a running tournament."""

from nimd.records.rows import Row
from nimd.runtime.plurals import plural
from nimd.tournaments.formats.base import Entrant, Format, Status, duration
from nimd.tournaments.standings import FINISHED
from nimd.tournaments.tournament import Tournament

MAX_NAMES_AWAITED = 5
DROPPED = "dropped"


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
