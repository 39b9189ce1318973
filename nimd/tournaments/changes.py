"""Checking the names that the admin adds to a running tournament or drops from it."""

from collections.abc import Iterable, Sequence

from nimd.console.output import listed
from nimd.core import names
from nimd.core.refusals import Impossible, NotFound
from nimd.runtime.plurals import plural
from nimd.tournaments.formats.base import duration
from nimd.tournaments.tournament import Tournament

MAX_NAMES_LISTED = 10


def as_entered(tournament: Tournament, wanted: Iterable[str]) -> list[str]:
    """The names without repeats, and spelt as in the standings if they are there."""
    entrants = tournament.schedule.entrants
    spellings = {names.fold(name): name for name in entrants}
    spelt = (n if n in entrants else spellings.setdefault(names.fold(n), n) for n in wanted)
    return [*dict.fromkeys(spelt)]


def check_add(tournament: Tournament, added: Sequence[str]) -> list[str]:
    """Return lines for the admin on what adding these will do. Raises a `Refusal`."""
    schedule, id = tournament.schedule, tournament.id
    if schedule.seconds_left(tournament.now) == 0:
        raise Impossible(f"The time of tournament {id} is up, so nobody was added.")
    if len({*schedule.entrants, *added}) > schedule.max_entrants:
        raise Impossible(f"This format takes {schedule.max_entrants:,} names, so nobody was added.")

    def line(name: str) -> str:
        if (entrant := schedule.entrants.get(name)) is None:
            return f"Added {name} to tournament {id}."
        if entrant.is_active:
            return f"{name} is already in tournament {id}."
        return f"{name} is back in tournament {id}, and the games that they played count."

    return [*map(line, added)]


def check_drop(tournament: Tournament, dropped: Sequence[str]) -> list[str]:
    """Return lines for the admin on what dropping these will do. Raises a `Refusal`."""
    entrants, id = tournament.schedule.entrants, tournament.id
    for name in dropped:
        if name not in entrants:
            raise NotFound(
                f"{name} is not in tournament {id}, so nobody was dropped."
                f" nimd tournament show {id} has the names."
            )
    return [
        f"{name} has already been dropped from tournament {id}."
        if entrants[name].dropped
        else f"Dropped {name} from tournament {id}. Their games count for nobody."
        for name in dropped
    ]


def finished(tournament: Tournament) -> list[str]:
    """The people who have played all of their games."""
    active = tournament.active_names() - names.BOTS.keys()
    return sorted(name for name in active if not tournament.wants(name))


def warn_of_new_games(tournament: Tournament, had_finished: Iterable[str]) -> list[str]:
    """A warning, if entrants who may have stopped their clients have been given more games."""
    needed = [*filter(tournament.wants, had_finished)]
    if not (needed and (seconds := tournament.schedule.forfeits_in(0, tournament.now))):
        return []
    return [
        f"{plural(len(needed), 'entrant')} who had finished must come back within"
        f" {duration(seconds)}, or forfeit the new games: {listed(needed, MAX_NAMES_LISTED)}."
    ]
