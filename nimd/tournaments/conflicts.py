"""Refusing a tournament or an entrant if a request for a game could then mean two tournaments."""

from collections.abc import Iterable, Sequence

from nimd.core.names import BOTS
from nimd.core.refusals import Impossible
from nimd.games import GAMES
from nimd.records.tables.tournaments import Rules
from nimd.tournaments.formats import format_named
from nimd.tournaments.tournament import Tournament


def check(rules: Rules, names: Sequence[str], others: Iterable[Tournament]) -> None:
    """Raises `Impossible` if these names cannot play under `rules` while `others` run."""
    for other in others:
        if not _share_a_board(rules, other.rules):
            continue
        if rules.open and other.rules.open:
            raise Impossible(f"Tournament {other.id} already takes anyone for {other.rules.game}.")
        if other.rules.game != rules.game:
            why = f"which is {other.rules.game}, and NGP cannot ask for one of the two"
        elif other.schedule.is_live == format_named(rules.format).is_live:
            why = "which is still running"
        else:
            continue
        taken = other.active_names() - BOTS.keys()
        for name in filter(taken.__contains__, names):
            raise Impossible(f"{name} is in tournament {other.id}, {why}.")


def _share_a_board(one: Rules, other: Rules) -> bool:
    """Whether a client that cannot name a variant asks for the games of both in the same way."""
    return GAMES[one.game].base_game == GAMES[other.game].base_game
