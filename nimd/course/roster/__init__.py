"""Rosters: a list of names, or a table as a spreadsheet or a course system saves it.

Where a file could be read in two ways it is refused, with the line and the cause, since a wrong
guess would hand out keys to the wrong names.
"""

import argparse
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from nimd.console import text_files
from nimd.console.arguments import Failed, Parser, WrongUsage, file_name
from nimd.core import names
from nimd.core.names import keys
from nimd.core.refusals import Refusal
from nimd.course.roster.headings import Kind, kind_of, plain
from nimd.course.roster.table import BadRoster, Row, Table, find_table
from nimd.runtime.plurals import plural

MAX_BYTES = 16 * 1024 * 1024
MAX_NAMES = 20_000

#: How the files of Excel, LibreOffice and Numbers begin, and PDF, RTF, HTML, XML and JSON.
_NOT_CSV = re.compile(
    rb'(?i)PK\x03\x04|\xd0\xcf\x11\xe0|%PDF-|\{\\rtf|(\xef\xbb\xbf)?\s*(<(\?xml|!doc|html)|[\[{\s]+")'
)
_TOTALS = re.compile(r"(?i)\W*((grand )?totals?|average)\W+\d[\W\d]*(students|rows)?")
_TEST_STUDENT = re.compile("Student, Test|Test Student")
#: What another code page looks like when it is read as Windows-1252.
_MISREAD = re.compile(
    r"[À-ÿ]{3}|[a-z][À-ÖØ-ÞŠŒŽŸ]|[^ -~À-ÖØ-öø-ÿŠŒŽŸšœž·\u2013-\u2014\u2018-\u2019“”]"
)

#: Gives the name that a text spells, or raises a `Refusal`.
Accept = Callable[[str], str]


def add_roster_options(parser: Parser) -> None:
    parser.add_argument(
        "--roster",
        metavar="FILE",
        type=file_name,
        help="a list of names, or a CSV file with a column of them; - for standard input",
    )
    parser.add_argument(
        "--column",
        action="append",
        default=[],
        help="the heading or number of the roster's names; give it twice to join two",
    )


def read_roster(options: argparse.Namespace, accept: Accept = keys.accept_listed) -> list[str]:
    """The names that `--roster` and `--column` give, or none without them. Raises `Failed`."""
    if options.roster is None:
        if options.column:
            raise WrongUsage("--column needs --roster")
        return []
    try:
        with open(0 if options.roster == "-" else options.roster, "rb") as file:
            data = file.read(MAX_BYTES + 1)
        found, source = parse(data, options.column, accept)
    except OSError as error:
        raise Failed(f"cannot read {options.roster}: {error.strerror}") from None
    except BadRoster as error:
        raise Failed(f"{options.roster}: {error}") from None
    count = plural(len(found), "name")
    print(names.printable(f"Read {count} from {options.roster}, {source}."), file=sys.stderr)
    return found


def parse(
    data: bytes, columns: Sequence[str] = (), accept: Accept = keys.accept_listed
) -> tuple[list[str], str]:
    """The names in order, and words for where they were found. Raises `BadRoster`."""
    table, is_legacy = find_table(_decode(data), columns), _is_legacy(data)
    seen: dict[str, tuple[str, Row]] = {}
    for row in _people(table):
        name = _name(row, table, accept)
        if (is_legacy and _MISREAD.search(name)) or "\ufffd" in name:
            raise BadRoster(f"line {row.line}: {name} looks garbled; save the file as CSV UTF-8")
        other, first = seen.setdefault(names.fold(name), (name, row))
        if first.cells != row.cells:
            clash = "is also" if other == name else f"could pass for {other}"
            raise BadRoster(f"line {row.line}: {name} {clash} on line {first.line}; change one")
        if len(seen) > MAX_NAMES:
            raise BadRoster(f"line {row.line}: a roster has at most {MAX_NAMES:,} names")
    if not seen:
        raise BadRoster("there are no names in it")
    found = [name for name, _ in seen.values()]
    return found, _source(table) + _doubt(table, found[0])


def _decode(data: bytes) -> str:
    if len(data) > MAX_BYTES:
        raise BadRoster(f"a roster is at most {MAX_BYTES >> 20} MiB")
    if _NOT_CSV.match(data):
        raise BadRoster("this is not a list or a CSV file; export or save it as CSV")
    try:
        return text_files.decode(data)
    except text_files.NotText as error:
        raise BadRoster(error) from None


def _is_legacy(data: bytes) -> bool:
    """Whether it is in a code page, which no file names."""
    with suppress(UnicodeDecodeError):
        data.decode()
        return False
    return b"\0" not in data


def _people(table: Table) -> Iterator[Row]:
    """The rows, without those that a program has added for its own ends."""
    rows, headings = table.rows, table.header.cells if table.header else []
    firsts = [plain(row.cell(0)) for row in rows[:3]]
    if "pointspossible" in firsts:  # Canvas, which may put a row of settings above it.
        rows = rows[firsts.index("pointspossible") + 1 :]
    while len(headings) > 1 and rows and _TOTALS.fullmatch(" ".join(rows[-1].cells)):
        rows = rows[:-1]
    is_canvas = {"sisuserid", "sisloginid"} & {*map(plain, headings)}
    for row in rows:
        if row.cells != headings and not (is_canvas and _TEST_STUDENT.fullmatch(row.cell(0))):
            yield row


def _name(row: Row, table: Table, accept: Accept) -> str:
    parts = [part for part in map(row.cell, table.columns) if part]
    if len(parts) == 2 and table.header:
        # "Name" beside "First name" may be the other half, or the whole.
        for column, half in zip(table.columns, reversed(parts), strict=False):
            whole = row.cell(column)
            if kind_of(table.header.cell(column)) is Kind.NAME and half in whole.split():
                parts = [whole]
    if not parts:
        raise BadRoster(f"line {row.line}: there is no name {_source(table)}")
    if any("\n" in part for part in parts):
        raise BadRoster(f"line {row.line}: a name has a line break in it")
    try:
        return accept(" ".join(parts))
    except Refusal as refusal:
        raise BadRoster(f"line {row.line}: {refusal}") from None


def _source(table: Table) -> str:
    if table.header:
        under = " and ".join(f'"{table.header.cell(column)}"' for column in table.columns)
        return keys.redact(f"under {under}")
    if all(len(row.cells) == 1 for row in table.rows):
        return "one to a line"
    return f"in column {' and '.join(str(column + 1) for column in table.columns)}"


def _doubt(table: Table, first: str) -> str:
    """A further sentence, where a name may have been taken for a header or a title for a name."""
    if table.header is None:
        return keys.redact(f'. The first is "{first}"')
    if not table.header_is_guess:
        return ""
    return (
        f". Line {table.header.line} was taken for a header, so the names start below it. If it is"
        ' not one, add a first line with a heading for each column, and "name" over the names'
    )
