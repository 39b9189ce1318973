"""What the names of files and folders say: whose they are, and what they hold."""

import os
import re
from typing import NamedTuple

from nimd.course.submissions.archives import SUFFIXES

_CANVAS = re.compile(
    r"(?P<person>.+?)_(?P<late>LATE_|late_)?(?P<id>\d+)_"
    r"(?:(?P<number>\d{1,18})_(?P<file>.+)|(?:text|link)\.html)"
)
_MOODLE = re.compile(r"(?P<person>.+?)_(?P<id>\d+)_assignsubmission_[a-z]+(?:_(?P<file>.*))?")
_PROJECT = r"(cs[-_ ]*\d+[-_ ]*)?(p|pa|proj|project|hw|assignment)[-_ ]?\d{0,2}"
_COMMON = (
    rf"{_PROJECT}|cs\d+|nimd?([-_ ]?(server|game))?|ngp|server|clients?|src|source|code|tests?"
    r"|submission|final|old|backup|v\d"
)
_WHOLE_CLASS = r"submissions|subs|class|students|bots|hand-?ins"
_PART_OF_CLASS = r"late|downloads|sec(tion)?[-_ ]?(\d+|[-_ ][a-z])"

_INTERPRETERS = {".py": "python3", ".js": "node", ".rb": "ruby", ".pl": "perl", ".sh": "bash"}


class Upload(NamedTuple):
    """What a course system says in the name of a file or folder in its download."""

    system: str
    system_id: str
    person: str
    late: bool = False
    #: Canvas numbers its files in the order in which they arrive.
    number: int = 0
    #: The name that the student gave the file.
    file: str = ""


def upload(name: str) -> Upload | None:
    if found := _MOODLE.fullmatch(name):
        return Upload("Moodle", found["id"], found["person"], file=found["file"] or "")
    # A name such as p4_2025_12_ada.tar is nobody's from Canvas.
    if (found := _CANVAS.fullmatch(name)) and not is_common(found["person"]):
        late, number = bool(found["late"]), int(found["number"] or 0)
        return Upload("Canvas", found["id"], found["person"], late, number, found["file"] or "")
    return None


def as_handed_in(given: list[str]) -> list[str]:
    """One student's file names, without what a course system has added to them."""
    own = [found.file if (found := upload(name)) and found.file else name for name in given]
    # Canvas numbers a name that the student has used before: nimd-2.c.
    bare = [
        re.sub(r"(?<=.)-\d{1,2}(?=(\.\w+)?$)", "", name) if name not in given else name
        for name in own
    ]
    return [
        short if bare.count(short) == 1 else name for name, short in zip(own, bare, strict=True)
    ]


def _is(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(pattern, SUFFIXES.sub("", name), re.IGNORECASE))


def is_project(name: str) -> bool:
    return _is(_PROJECT, name)


def is_common(name: str) -> bool:
    """Whether any student might use it, as with P4.tar or src, so that it names nobody."""
    return _is(_COMMON, name)


def is_whole_class(name: str) -> bool:
    return _is(_WHOLE_CLASS, name)


def is_class(name: str) -> bool:
    return _is(f"{_WHOLE_CLASS}|{_PART_OF_CLASS}", name)


def is_makefile(name: str) -> bool:
    return bool(re.fullmatch(r"(gnu)?makefile(\.txt)?", name, re.IGNORECASE))


def is_author(name: str) -> bool:
    return bool(re.fullmatch(r"authors?(\.txt|\.md)*", name, re.IGNORECASE))


def is_source(name: str) -> bool:
    return name.endswith((".c", ".cc", ".cpp"))


def interpreter(name: str) -> str:
    """The program that runs a script of this name, or "" if it is no script."""
    return _INTERPRETERS.get(os.path.splitext(name)[1], "")


def some(names: list[str], most: int = 6) -> str:
    """The first few, for a sentence."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")
