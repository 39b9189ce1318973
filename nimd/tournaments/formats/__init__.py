"""The tournament formats. To add one, subclass `Format` and list it here."""

from nimd.core.recorder import RecordsUnavailable
from nimd.tournaments.formats.arena import Arena
from nimd.tournaments.formats.base import Format
from nimd.tournaments.formats.round_robin import RoundRobin

#: By the name that is stored with each tournament, so a name never changes.
FORMATS: dict[str, type[Format]] = {"round-robin": RoundRobin, "arena": Arena}
DEFAULT_FORMAT = "round-robin"


def format_named(name: str) -> type[Format]:
    if name not in FORMATS:
        raise RecordsUnavailable(f"a tournament has the unknown format {name!r}; upgrade nimd")
    return FORMATS[name]
