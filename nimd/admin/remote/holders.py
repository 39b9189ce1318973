"""The student behind each name that was claimed from a roster.

Their ids are kept in a private file beside the results. Only the commands read it, so nothing in it
can reach the page or the API.
"""

import argparse
import json
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from nimd.admin import changes, sockets
from nimd.admin.remote.admin import RemoteAdmin
from nimd.console import files
from nimd.console.arguments import Failed
from nimd.core import names
from nimd.course.roster import Person
from nimd.course.roster.person import ID_FIELDS
from nimd.course.roster.players import name_players, unknown_holder

SUFFIX = ".people"
MAX_BYTES = 64 * 1024 * 1024


class _Entry(NamedTuple):
    player: str
    person: Person
    #: A number that is shared by everyone whose key came from the same roster, or 0.
    roster: int = 0


class Holders:
    """The holders of names in one results file. Changes are kept in memory until `save`."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._path = _path(options)
        # With --column, the teacher has chosen the names, and they replace any earlier ones.
        self._keeps_old_names = not getattr(options, "column", None)
        self._entries = self._load()
        self._changed: dict[str, _Entry] = {}

    @property
    def people(self) -> dict[str, Person]:
        return {entry.player: entry.person for entry in self._entries.values()}

    def name(self, people: Sequence[Person], claimed: Collection[str]) -> dict[str, Person]:
        """Each person under the name that they play as, or would be given."""
        holders = {name: self._entry(name).person for name in claimed}
        folded = {*map(names.fold, claimed)}
        others = {e.player: e.person for key, e in self._entries.items() if key not in folded}
        return name_players(people, others | holders, holders if self._keeps_old_names else ())

    def among(self, people: Sequence[Person], players: Collection[str]) -> dict[str, Person]:
        """Those of `people` who are one of `players`, under that name."""
        holders = {name: self._entry(name).person for name in players}
        named = name_players(people, holders, holders)
        return {name: person for name, person in named.items() if name in holders}

    def enrol(self, people: Sequence[Person], claimed: Collection[str]) -> dict[str, Person]:
        """As `name`, and remember it."""
        players = self.name(people, claimed)
        for name, person in players.items():
            if person.id:
                entry = self._entry(name)
                known = entry.person if entry.person.id else person
                known = known.completed_by(person)._replace(email=person.email or known.email)
                self._set(entry._replace(person=known))
        return players

    def recover(self, saved: Iterable[Person], claimed: Collection[str]) -> None:
        """Read ids back from a file of keys, in case the results were moved without this file."""
        folded = {*map(names.fold, claimed)}
        for person in saved:
            entry = self._entry(person.name)
            if names.fold(person.name) in folded and not entry.person.id:
                # Its column of ids does not say which kind each is.
                kind = "number" if person.number[1:].isdigit() else "login"
                known = entry.person.with_ids({"email": person.email, kind: person.number})
                self._set(entry._replace(person=known))

    def replace_roster(self, players: Mapping[str, Person], claimed: Collection[str]) -> list[str]:
        """Record a new roster, and return the claimed names that have left it since the last.

        Another section's roster has nobody in common with this one, so its students are not listed.
        """
        staying = {*map(names.fold, players)}
        rosters = {self._entry(name).roster for name in claimed if names.fold(name) in staying}
        absent = (name for name in claimed if names.fold(name) not in staying)
        left = sorted(name for name in absent if self._entry(name).roster in rosters)
        number = max((entry.roster for entry in self._entries.values()), default=0) + 1
        for name in players:
            self._set(self._entry(name)._replace(roster=number))
        return left

    def save(self) -> None:
        if self._changed:
            self._write(self._load() | self._changed)  # Another command may have saved meanwhile.

    def remove(self, players: Iterable[str]) -> None:
        entries, gone = self._load(), {*players}
        kept = {key: entry for key, entry in entries.items() if entry.player not in gone}
        if kept != entries:
            self._write(kept)

    def _entry(self, name: str) -> _Entry:
        return self._entries.get(names.fold(name)) or _Entry(name, unknown_holder(name))

    def _set(self, entry: _Entry) -> None:
        key = names.fold(entry.player)
        self._entries[key] = self._changed[key] = entry

    def _load(self) -> dict[str, _Entry]:
        if self._path is None:
            return {}
        try:
            with open(self._path, "rb") as file:
                rows = json.loads(file.read(MAX_BYTES))
            entries = [
                _Entry(
                    str(row["player"]),
                    Person(str(row["name"])).with_ids({f: str(row[f]) for f in ID_FIELDS}),
                    int(row["roster"]),
                )
                for row in rows
            ]
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except OSError as error:
            raise Failed(f"cannot read {self._path}: {error.strerror}") from None
        except (ValueError, TypeError, KeyError):
            raise Failed(
                f"{self._path} is damaged; delete it, and run nimd admin keys again with each"
                " roster and its --output"
            ) from None
        return {names.fold(entry.player): entry for entry in entries}

    def _write(self, entries: dict[str, _Entry]) -> None:
        if self._path is None:
            return
        rows = [
            {"player": player, "roster": roster, "name": person.name}
            | {field: getattr(person, field) for field in ID_FIELDS}
            for player, person, roster in entries.values()
        ]
        # Root writes here in the daemon's folder, so it must not follow a link.
        with files.replacing(self._path, private=True, follow=False) as file:
            if os.geteuid() == 0:
                owner = os.stat(self._path.removesuffix(SUFFIX))
                os.fchown(file.fileno(), owner.st_uid, owner.st_gid)
            file.write(json.dumps(rows, ensure_ascii=False, indent=1).encode())
            file.flush()
            os.fsync(file)


def _path(options: argparse.Namespace) -> str | None:
    """None if the daemon keeps its results in memory."""
    if options.admin in (None, sockets.OFF):
        return f"{os.path.realpath(options.db)}{SUFFIX}"
    try:
        return os.path.realpath(RemoteAdmin(options).results_file()) + SUFFIX
    except Failed as error:
        if str(error) != changes.IN_MEMORY:
            raise
        return None
