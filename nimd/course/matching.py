"""Whose a submission is, from its name in a download and from its AUTHOR file.

Whatever could mean either of two people matches neither, and is reported as a doubt.
"""

import re
from collections.abc import Iterable

from attrs import define, field, frozen

from nimd.course.roster import Person, Roster
from nimd.course.roster.headings import plain

#: The assignment is for one student or two.
MAX_PARTNERS = 2

_WORD = re.compile(r"[^\W_](?:[\w.+@'\u2019-]*[^\W_])?")
#: What stands between two ids that are written as one word, such as al1_bo2.
_JOINT = re.compile(r"(?i)(?<=\d)[-_+](?=[a-z]+\d+\b(?!@))")
#: An address, a student number, or letters and then digits, but not the course or the project.
_ID = re.compile(r"(?i).+@.+|\d{5,}|(?!(?:cs|p|pa|proj|project|fall|spring)\d+$)[a-z][a-z.]*\d+\w*")
_SEPARATOR = re.compile(r"[,;:/&|()<>\[\]\t]| [-+] |\band |^(?:[Ww]ritten )?[Bb]y |^\s*\d\.")
_SUFFIX = re.compile(r"(?i)(\.(tar|gz|tgz|bz2|xz|zip|rar|7z|py|js|rb|pl|sh))+$")


@frozen
class Origin:
    """What a submission says about whose it is, and when it was handed in."""

    name: str
    #: These four are as in `Submission`.
    system: str = ""
    system_id: str = ""
    person: str = ""
    order: int = 0
    #: The text of its AUTHOR file.
    author: str = ""
    #: Whether it holds only documents, such as a note that a partner has handed in the work.
    is_note: bool = False


@define
class Match:
    """The people whom a submission belongs to."""

    people: list[Person] = field(factory=list)
    #: The one of them who handed it in, if that is known.
    sender: Person | None = None
    #: What the teacher should look at, and the people whom it might concern.
    doubts: list[str] = field(factory=list)
    candidates: list[Person] = field(factory=list)

    @property
    def is_on_roster(self) -> bool:
        return bool(self.people or self.candidates)

    def add(self, text: str, found: list[Person]) -> None:
        """Add the person whom `text` stands for, unless it could be another."""
        if len(found) == 1:
            self.people += [person for person in found if person not in self.people]
        elif not any(person in self.people for person in found):
            self.doubt(f"{text} could be {_either(found)}", found)

    def doubt(self, words: str, candidates: Iterable[Person] = ()) -> None:
        self.doubts += [words] if words not in self.doubts else []
        self.candidates += candidates


def id_of(person: Person) -> str:
    """One word for the `students` column, even from a roster that has only names."""
    return "_".join((person.id or person.name.replace(",", " ")).split())


def likely_ids(author: str) -> list[str]:
    """The ids in an AUTHOR file, as far as they can be told without a roster."""
    ids: list[str] = []
    for line in author.splitlines():
        words = _WORD.findall(_JOINT.sub(" ", line))
        ids += words if len(words) == 1 and line.islower() else filter(_ID.fullmatch, words)
    return list(dict.fromkeys(ids))


def unexplained_words(author: str, people: Iterable[Person]) -> set[str]:
    """The words of an AUTHOR file that are not from the names or the ids of these people."""
    return _plain_words(author).difference(*map(own_words, people))


def own_words(person: Person) -> set[str]:
    return _plain_words(f"{person.name} {person.login.partition('@')[0]} {person.mailbox}")


def _plain_words(text: str) -> set[str]:
    return {word for word in map(plain, re.findall(r"[^\W_]+", text)) if len(word) > 1}


def match_cell(cell: str, roster: Roster) -> Match:
    """The people in a `students` cell that the teacher has typed."""
    match = Match()
    words = cell.replace(",", " ").replace(";", " ").split()
    for word in [cell] if words[1:] and roster.with_name(cell) else words:
        if found := roster.with_id(word) or roster.with_name(word):
            match.add(word, found)
        else:
            match.doubt(_not_on(roster, word))
    return match


def match_origin(origin: Origin, roster: Roster) -> Match:
    match = Match()
    senders = _senders(origin, roster)
    named: list[tuple[str, list[Person]]] = []
    for line in origin.author.splitlines():
        named += _read_line(line, roster, match)
    if origin.system and not senders:
        match.doubt(_not_on(roster, origin.person, origin.system_id))
        # In AUTHOR, the sender's name is then not that of a namesake who is on the roster.
        if namesakes := roster.with_name(origin.person):
            named = [(text, found) for text, found in named if roster.with_name(text) != namesakes]
    # What is certain goes first, since it settles which of two namesakes is meant.
    mentions = [(origin.person or origin.name, senders), *named] if senders else named
    for text, found in sorted(mentions, key=lambda mention: len(mention[1])):
        match.add(text, found)
    if len(known := [person for person in senders if person in match.people]) == 1:
        match.sender = known[0]

    if match.sender and named and not any(match.sender in found for _, found in named):
        match.doubt(f"it is from {match.sender.label}, who is not in its AUTHOR file")
    elif len(match.people) > MAX_PARTNERS:
        match.doubt(f"its AUTHOR file names {len(match.people)} people")
    if not (match.people or match.doubts):
        where = "its AUTHOR file names nobody on the roster"
        match.doubt(where if origin.author.strip() else "it has no AUTHOR file")
    return match


def _senders(origin: Origin, roster: Roster) -> list[Person]:
    """Everyone who may have handed it in."""
    if not origin.system:
        named = (_named_after(part, roster) for part in origin.name.split("/"))
        return next(filter(None, named), [])
    if origin.system == roster.system:
        found = [person for person in roster.people if person.system_id == origin.system_id]
        # Canvas's ids never change, so a student who has this name and another id is someone else.
        # Moodle's are different for each assignment.
        if found or (roster.system == "Canvas" and all(p.system_id for p in roster.people)):
            return found
    return roster.with_name(origin.person)


def _named_after(file_name: str, roster: Roster) -> list[Person]:
    stem = _SUFFIX.sub("", file_name)
    ids = filter(_ID.fullmatch, re.split(r"[-_ ]", stem))
    return (
        _with_id(stem, roster)
        or roster.with_name(stem)
        or [person for id in ids for person in _with_id(id, roster)]
    )


def _read_line(line: str, roster: Roster, match: Match) -> list[tuple[str, list[Person]]]:
    """Each id or name in a line of AUTHOR, with the people whom it could stand for."""
    words = _WORD.findall(line)
    if len(words) == 1 and (found := _with_id(words[0], roster)):
        return [(words[0], found)]
    line = _JOINT.sub(" ", line)
    ids = {word: _with_id(word, roster) for word in _WORD.findall(line) if _ID.fullmatch(word)}
    rest = _WORD.sub(lambda word: "," if word[0] in ids else word[0], line)
    names, logins = _names_and_logins(rest, roster)
    if not (ids := ids | logins):
        if not names and likely_ids(line) == [line.strip()]:  # A login need not have a digit.
            match.doubt(_not_on(roster, line.strip()))
        return list(names.items())

    # Beside an id, a name only confirms it. A mistyped id can be that of another student.
    by_id = [person for found in ids.values() for person in found]
    by_name = [person for found in names.values() for person in found]
    unconfirmed = {name: found for name, found in names.items() if not {*found} & {*by_id}}
    for name, found in unconfirmed.items():
        match.doubt(f"AUTHOR has the name {name}, but not the id of {_either(found)}", found)
    mentions = []
    for id, found in ids.items():
        if not found:
            match.doubt(_not_on(roster, id))
        elif unconfirmed and not {*found} & {*by_name}:
            match.doubt(f"AUTHOR has the id of {_either(found)} beside another name", found)
        else:
            mentions.append((id, found))
    return mentions


def _names_and_logins(
    text: str, roster: Roster
) -> tuple[dict[str, list[Person]], dict[str, list[Person]]]:
    """The whole names in some text, and the logins that have no digit to tell them from words."""
    names: dict[str, list[Person]] = {}
    logins: dict[str, list[Person]] = {}
    for part in [text] if roster.with_name(text) else _SEPARATOR.split(text):
        words = _WORD.findall(part)
        # "Will" is a word or a name, even if someone's login is "will".
        ids = {word: _with_id(word, roster) for word in words if word.islower()}
        if words and (found := roster.with_name(part)):
            names[" ".join(words)] = found
        elif all(ids.get(word) for word in words):
            logins |= ids
        elif ids.get(words[-1]) and (found := roster.with_name(" ".join(words[:-1]))):
            names[" ".join(words[:-1])] = found
            logins[words[-1]] = ids[words[-1]]
    return names, logins


def _with_id(word: str, roster: Roster) -> list[Person]:
    """Students do not know their ids in the course system, so a number never stands for one."""
    found = roster.with_id(word)
    if word.isdigit():
        return [p for p in found if word.lstrip("0") in (p.number.lstrip("0"), p.login.lstrip("0"))]
    login = word.partition("@")[0]  # A university often has several domains.
    return found or (roster.with_id(login) if login != word and _ID.fullmatch(login) else [])


def _not_on(roster: Roster, text: str, system_id: str = "") -> str:
    for person, reason in roster.left_out:
        if (system_id or text).casefold() in (person.system_id, person.id.casefold()):
            return f"{person.label} was left out of the roster ({reason})"
    return f"{text} is not on the roster"


def _either(people: list[Person]) -> str:
    return " or ".join(person.label for person in people)
