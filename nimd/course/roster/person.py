"""One person on a roster, and what their ids say about whether two rows are the same person."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from nimd.core import names
from nimd.course.roster.headings import plain

#: The fields of `Person` that can tell two people apart.
ID_FIELDS = ("login", "number", "system_id", "email")


class Person(NamedTuple):
    """A student. Whatever the roster does not give is empty."""

    #: As the roster spells it. Two people may have the same.
    name: str
    login: str = ""
    #: The institution's id for them, which may have letters in it.
    number: str = ""
    #: The course system's own id, which it puts in the names of downloaded files.
    system_id: str = ""
    email: str = ""
    #: Where their rows start in the file.
    lines: tuple[int, ...] = ()

    @property
    def id(self) -> str:
        return self.login or self.number or self.system_id or self.email

    @property
    def label(self) -> str:
        """For messages to the teacher. It has an id in it, so it is never a player's name."""
        return f"{self.name} ({self.id})" if self.id not in ("", self.name) else self.name

    @property
    def mailbox(self) -> str:
        """The address up to its @, which is often the login."""
        return comparable(self.email.partition("@")[0])

    def ids(self) -> dict[str, str]:
        """The fields that are filled in, ready to be compared."""
        return {field: comparable(text) for field in ID_FIELDS if (text := getattr(self, field))}

    def own_ids(self) -> set[str]:
        """Those that mean the same person in any system."""
        return {text for field, text in self.ids().items() if field != "system_id"}

    def differences(self, other: "Person") -> set[str]:
        """The fields that both have filled in, and differently."""
        theirs = other.ids()
        return {field for field, text in self.ids().items() if theirs.get(field, text) != text}

    def with_ids(self, ids: Mapping[str, str]) -> "Person":
        changes: dict[str, Any] = {**ids}
        return self._replace(**changes)

    def completed_by(self, other: "Person") -> "Person":
        """This person, with any ids that only `other` has."""
        known = {*self.ids().values()}
        return self.with_ids(
            {
                field: getattr(other, field)
                for field, text in other.ids().items()
                if not getattr(self, field) and (field == "email" or text not in known)
            }
        )


@lru_cache(maxsize=2**17)
def comparable(id: str) -> str:
    """An id without its letter case, or what a spreadsheet may add to a number or drop from it."""
    id = names.fold(id)
    return re.sub(r"\D", "", id).lstrip("0") if re.fullmatch(r"\d+([.,]\d{3})*", id) else id


def words(name: str) -> list[str]:
    return [word for word in map(plain, re.split(r"[\s,_-]+", name)) if word]


def share_a_word(name: str, other: str) -> bool:
    return name == other or bool({*words(name)} & {*words(other)})
