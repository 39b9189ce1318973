"""Rosters: the people in a list, a workbook, or a table that a course system has exported.

Where a file could be read in two ways it is refused, with the line and the cause, since a wrong
guess would give keys or marks to the wrong people.
"""

import argparse
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from nimd.console import text_files
from nimd.console.arguments import Failed, Parser, WrongUsage, file_name
from nimd.console.output import note
from nimd.core.names import keys
from nimd.course.roster import workbook
from nimd.course.roster.headings import plain
from nimd.course.roster.person import Person, comparable, words
from nimd.course.roster.students import Accept, find_students
from nimd.course.roster.table import SEPARATORS, BadRoster, Table, find_table
from nimd.runtime.plurals import plural

__all__ = ["BadRoster", "Person", "Roster", "add_roster_options", "parse", "read_roster"]

MAX_BYTES = 16 * 1024 * 1024
MAX_NOTICES = 100

#: How Excel's old files begin, and PDF, RTF, HTML, XML and JSON.
_NOT_CSV = re.compile(
    rb'(?i)\xd0\xcf\x11\xe0|%PDF-|\{\\rtf|(\xef\xbb\xbf)?\s*(<(\?xml|!doc|html)|[\[{\s]+")'
)


class Roster(NamedTuple):
    """The students in a file, and the table that they were read from."""

    people: list[Person]
    #: Staff, students who have withdrawn and test students, each with the reason.
    left_out: list[tuple[Person, str]]
    #: Words for where the names were found.
    source: str
    #: Sentences on whatever was passed over or merged.
    notices: list[str]
    table: Table
    #: The file as it was saved, or a workbook's sheet as CSV.
    data: bytes

    @property
    def system(self) -> str:
        return self.table.layout.system

    def with_id(self, text: str) -> list[Person]:
        """Everyone whom an id, a login or an address could mean."""
        if not (wanted := comparable(text)):
            return []
        return (
            [person for person in self.people if wanted in person.own_ids()]
            or [person for person in self.people if wanted == person.mailbox]
            or [person for person in self.people if wanted == comparable(person.system_id)]
        )

    def with_name(self, text: str) -> list[Person]:
        """Everyone with this name, in any order of its words, or run together as Canvas does."""
        wanted, run = sorted(words(text)), plain(text)

        def matches(own: list[str]) -> bool:
            rotations = ("".join(own[at:] + own[:at]) for at in range(len(own)))
            return sorted(own) == wanted or run in rotations

        return [person for person in self.people if run and matches(words(person.name))]


def add_roster_options(parser: Parser) -> None:
    parser.add_argument(
        "--roster",
        metavar="FILE",
        type=file_name,
        help="a list of names, or a CSV or .xlsx file with a column of them; - for standard input",
    )
    parser.add_argument(
        "--column",
        action="append",
        default=[],
        help="the heading or number of the roster's names; give it twice to join two",
    )


def read_roster(
    options: argparse.Namespace, accept: Accept = str, *, everyone: bool = False
) -> Roster | None:
    """The roster that `--roster` and `--column` give, or None without them. Raises `Failed`."""
    if options.roster is None:
        if options.column:
            raise WrongUsage("--column needs --roster")
        return None
    try:
        with open(0 if options.roster == "-" else options.roster, "rb") as file:
            data = file.read(MAX_BYTES + 1)
        roster = parse(data, options.column, accept, everyone=everyone)
    except OSError as error:
        raise Failed(f"cannot read {options.roster}: {error.strerror}") from None
    except BadRoster as error:
        raise Failed(f"{options.roster}: {error}") from None
    count = plural(len(roster.people), "name")
    note(f"Read {count} from {options.roster}, {keys.redact(roster.source)}.")
    tell(roster.notices)
    return roster


def tell(notices: Sequence[str]) -> None:
    for notice in notices[:MAX_NOTICES]:
        note(keys.redact(notice))
    if len(notices) > MAX_NOTICES:
        note(f"And {len(notices) - MAX_NOTICES:,} more like these.")


def parse(
    data: bytes, columns: Sequence[str] = (), accept: Accept = str, *, everyone: bool = False
) -> Roster:
    """`accept` may refuse a name. `everyone` ignores roles and statuses. Raises `BadRoster`."""
    if len(data) > MAX_BYTES:
        raise BadRoster(f"a roster is at most {MAX_BYTES >> 20} MiB")
    separators, notices = SEPARATORS, list[str]()
    if data.startswith(workbook.SIGNATURE):
        data, notices = workbook.as_csv(data, MAX_BYTES)
        separators = ","
    table = find_table(_decode(data), columns, separators)
    people, left_out, more = find_students(
        table, accept, is_legacy=is_legacy(data), everyone=everyone
    )
    source = table.source + _doubt(table, people[0].name)
    return Roster(people, left_out, source, notices + more, table, data)


def _decode(data: bytes) -> str:
    if _NOT_CSV.match(data):
        raise BadRoster("this is not a list, a CSV file or an .xlsx workbook; save it as CSV")
    try:
        return text_files.decode(data)
    except text_files.NotText as error:
        raise BadRoster(error) from None


def is_legacy(data: bytes) -> bool:
    """Whether it is in a code page, which no file names."""
    with suppress(UnicodeDecodeError):
        data.decode()
        return False
    return b"\0" not in data


def _doubt(table: Table, first: str) -> str:
    """A further sentence, where a name may have been taken for a header or a title for a name."""
    if table.header is None:
        return f'. The first is "{first}"'
    if not table.header_is_guess:
        return ""
    return (
        f". Line {table.header.line} was taken for a header, so the names start below it. If it is"
        ' not one, add a first line with a heading for each column, and "name" over the names'
    )
