"""Which columns of a table hold people's names, going by their headings or by their cells."""

import re
import unicodedata
from collections.abc import Sequence
from enum import IntEnum


class Kind(IntEnum):
    """What a heading says that its column holds. Of whole names, the earliest kind is wanted."""

    FULL_NAME = 1
    #: Half of a name beside a column for the other half, and otherwise the whole.
    NAME = 2
    PERSON = 3
    FIRST = 4
    LAST = 5
    HANDLE = 6
    #: Such as "What is your name?"
    MENTIONS_NAME = 7
    OTHER = 8


_PEOPLE = "(student|player|participant|entrant|member|learner|pupil|attendee)"
#: For headings in lower case, without accents, spaces or punctuation.
_HEADINGS = {
    Kind.FULL_NAME: f"({_PEOPLE}s?)?(full|display)names?|{_PEOPLE}s?names?|nameof{_PEOPLE}"
    "|firstandlastname|last(name)?first(name)?|nomcomplet|nombrecompleto|nomecompleto"
    "|vollstandigername|氏名|姓名|фио",
    Kind.NAME: "names?|noms?|nombres?|nomes?|naam|namn|navn|имя|名前|이름",
    Kind.PERSON: f"{_PEOPLE}s?|eleves?|etudiante?s?|alumn[oa]s?|estudiantes?|schuler(in)?",
    Kind.FIRST: f"{_PEOPLE}?(first(names?)?|givennames?|forenames?|fname)"
    "((and)?middle(names?|initials?)?|mi)?|vorname|prenom|voornaam|fornamn|fornavn|imie",
    Kind.LAST: f"{_PEOPLE}?(last(names?)?|familyname|surnames?|lname)|nachname|familienname"
    "|nomdefamille|apellidos?|cognome|sobrenome|achternaam|efternamn|etternavn|nazwisko|фамилия",
    Kind.HANDLE: "user(names?)?|login|handle|nickname|netid|teams?|bots|(bot|team)names?",
    Kind.OTHER: f"({_PEOPLE}|sisuser|sislogin|user|s)?(id|no|number|idnumber)|e?mail(address)?"
    "|key|section|group|class|role|grade|score|points|rank|date|timestamp|notes?",
}
ADDRESS = re.compile(r"[^\s@]+@[^\s@]+\.\w+")
_NO_NAME = re.compile(r"[\W\d_]*|\S+@\S+\.\w+|\w+://\S+|[A-Za-z]{0,2}\d{4,}|\d[\d:.T+-]{9,}Z?")


def plain(heading: str) -> str:
    """A heading without its case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", heading.casefold())))


def kind_of(heading: str) -> Kind | None:
    word = unicodedata.normalize("NFC", plain(heading))
    known = (kind for kind, pattern in _HEADINGS.items() if re.fullmatch(pattern, word))
    mentions = re.search(r"(?i)(?<![a-z])name(?![a-z])", heading)
    return next(known, Kind.MENTIONS_NAME if mentions else None)


def can_stand_alone(heading: str) -> bool:
    """Whether a known heading is one even at the top of a plain list, where it could be a name."""
    if kind_of(heading) is Kind.MENTIONS_NAME:
        return "?" in heading or "your" in plain(heading)
    return plain(heading) not in ("first", "last")


def by_heading(headings: Sequence[str]) -> list[list[int]]:
    """The likeliest ways to read a name, each a column or two to join. More than one is a tie."""
    kinds = [*map(kind_of, headings)]
    found = {kind: [at for at, each in enumerate(kinds) if each is kind] for kind in Kind}
    first, last, name = found[Kind.FIRST], found[Kind.LAST], found[Kind.NAME]
    if not (name or (first and last)):
        # Half a name is wrong wherever the other half is to be had, as "Legal first name" is.
        first = first or _matching(headings, "(first|given)name")
        last = last or _matching(headings, "(last|family|sur)name")

    def whole(kind: Kind) -> list[list[int]]:
        return [[column] for column in found[kind]]

    def joined(firsts: list[int], lasts: list[int]) -> list[list[int]]:
        return [[one, other] for one in firsts[:2] for other in lasts[:2]]

    return (
        whole(Kind.FULL_NAME)
        or (joined(first or name, last or name) if bool(first) != bool(last) else [])
        or whole(Kind.NAME)
        or joined(first, last)
        or next(filter(None, (whole(kind) for kind in Kind if kind is not Kind.OTHER)), [])
    )


def _matching(headings: Sequence[str], half: str) -> list[int]:
    pattern = f"{_PEOPLE}?(legal|preferred|chosen|official){half}"
    return [at for at, heading in enumerate(headings) if re.fullmatch(pattern, plain(heading))]


def could_be_name(cell: str) -> bool:
    """False for what else a roster holds: nothing, a number, an id, a date or an address."""
    return not _NO_NAME.fullmatch(cell)
