"""Finding the table in a roster: its separator, its header, and the columns that hold names."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from nimd.core import names
from nimd.course.roster import headings
from nimd.course.roster.headings import Kind, could_be_name, kind_of, plain
from nimd.course.roster.layouts import Layout, is_summary, layout_of

#: The header is looked for in this many rows that are not empty.
MAX_HEADER_ROW = 20
MAX_COLUMNS_SHOWN = 8
SEPARATORS = "\t;,|"

_TITLE = re.compile(
    r"""(?ix) \b (?: roster | class\ ?list | name\ list | list\ of | report | export(?:ed)?
    | (?: spring | summer | fall | autumn | winter )\ 20\d\d | 20\d\d-\d\d-\d\d
    | class\ of | course | section\ \d+ | ^(?-i: [A-Z]{2,4}\ \d{3} ) ) \b | :$ """
)
#: A comment, Excel's note of the separator, or the fence around a table that was pasted.
_NOT_A_ROW = re.compile(r'# .*[^\W\d]|"?sep=.?"?$|```\w*$')
#: What keeps a cell as text in a spreadsheet: an apostrophe before a formula, or ="...".
_AS_TEXT = re.compile(r"""'(?=[=+\-@\uff1d\uff0b\uff0d\uff20])(.*)|="(.*)\"""")


class BadRoster(ValueError):
    """The text says what is wrong, and starts with the line's number if one is at fault."""


class Row(NamedTuple):
    """A row that is not empty, without any empty cells at its end."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Table(NamedTuple):
    """Rows, and which of their columns make a name."""

    header: Row | None
    rows: list[Row]
    columns: list[int]
    #: Whether the header was told only by how it differs from the rows below it.
    header_is_guess: bool
    separator: str
    layout: Layout

    @property
    def headings(self) -> list[str]:
        return self.header.cells if self.header else []

    @property
    def source(self) -> str:
        """Words for where the names are."""
        if self.header:
            return "under " + " and ".join(f'"{self.heading(column)}"' for column in self.columns)
        if all(len(row.cells) == 1 for row in self.rows):
            return "one to a line"
        return f"in column {' and '.join(str(column + 1) for column in self.columns)}"

    @property
    def points_row(self) -> Row | None:
        """Such as Canvas's "Points Possible". The people start below it."""
        for row in self.rows[:3]:
            has_label = self.layout.points_row in map(plain, row.cells)
            if has_label and not any(map(headings.ADDRESS.fullmatch, row.cells)):
                return row
        return None

    def heading(self, column: int) -> str:
        return self.header.cell(column) if self.header else ""

    def option_for(self, column: int) -> str:
        """What to type to choose a column: its heading, unless only its number will do."""
        heading = self.heading(column)
        is_unique = [*map(plain, self.headings)].count(plain(heading)) == 1
        is_simple = re.fullmatch(r"[^\W\d][\w ]*", heading)
        return f'--column "{heading}"' if is_unique and is_simple else f"--column {column + 1}"


def find_table(text: str, wanted: Sequence[str], separators: str = SEPARATORS) -> Table:
    """`wanted` are the headings or numbers of the columns, if the user has given them."""
    lines = [line + "\n" for line in text.split("\n")]
    separator, header = _find_header(lines, wanted, separators)
    rows = [*_rows(lines, separator, strict=True)]
    if header:
        rows = [row for row in rows if row.line > header.line]
    if separator == "," and not wanted and _is_typed_list(header, rows, lines):
        rows = [Row(row.line, [", ".join(row.cells)]) for row in rows]
    is_guess = False
    if not header:
        header, rows = _unknown_header(rows)
        is_guess = header is not None
    if header:
        _check_widths(header, rows)
    layout = layout_of(header.cells if header else [])
    if wanted := wanted or layout.names.split():
        ways = [[_column(each, header) for each in wanted]]
    else:
        ways = (headings.by_heading(header.cells) if header else []) or _by_cells(rows)
    if rows and len(ways) != 1:
        row = header or max(rows, key=lambda row: len(row.cells))
        raise BadRoster(
            f"line {row.line}: cannot tell which column has the names;"
            f" give --column with one of {_choices(row)}, or twice to join two"
        )
    return Table(header, rows, ways[0] if ways else [0], is_guess, separator, layout)


def _rows(lines: Sequence[str], separator: str, *, strict: bool = False) -> Iterator[Row]:
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for raw in reader:
            if strict and reader.line_num == len(lines) and number < len(lines):
                raise csv.Error  # It has swallowed the empty line that ends every text.
            cells = [*map(_tidy, raw)]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _NOT_A_ROW.match(lines[number - 1]):
                yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error:
        if strict:
            raise BadRoster(f"line {number}: a quote is opened and never closed") from None


def _tidy(cell: str) -> str:
    cell = re.sub("[ \xa0\u2007\u202f]+", " ", names.canonical(cell))
    found = _AS_TEXT.fullmatch(cell)
    return (found[1] or found[2]) if found else cell


def _find_header(
    lines: Sequence[str], wanted: Sequence[str], separators: str
) -> tuple[str, Row | None]:
    """The separator, and the header if it has a heading that is known or was asked for."""
    tops = {each: [*islice(_rows(lines, each), MAX_HEADER_ROW)] for each in separators}

    def rank(separator: str, row: Row | None) -> tuple[float, int, int]:
        weight = _weight_as_header(row, tops[separator], wanted) if row else 0
        # A column that is empty all the way down shows only as a separator at the ends of lines.
        split = sum(
            len(each.cells) > 1 or lines[each.line - 1].rstrip(" \n").endswith(separator)
            for each in tops[separator]
        )
        return weight, len(row.cells) if row else 0, split

    # Of equals the first wins: no header, and the separator that is least likely in a name.
    ways: list[tuple[str, Row | None]] = [(each, None) for each in separators if each != "|"]
    ways += [
        (separator, row)
        for separator, rows in tops.items()
        for row in rows
        if (separator != "|" or len(row.cells) > 1) and _weight_as_header(row, rows, wanted)
    ]
    return max(ways, key=lambda way: rank(*way))


def _weight_as_header(row: Row, top: Sequence[Row], wanted: Sequence[str]) -> float:
    """0 for a row that is not a header. A title, such as "Students", weighs less than one."""
    if asked := {plain(each) for each in wanted if not each.isdecimal()}:
        return len(row.cells) if asked <= {*map(plain, row.cells)} else 0
    below = [other for other in top if other.line > row.line and other.cells != row.cells]
    kinds = [
        kind
        for column, cell in enumerate(row.cells)
        if (kind := kind_of(cell))
        # "Student" all the way down is a role.
        and (kind <= Kind.NAME or not any(other.cell(column) == cell for other in below))
    ]
    if not kinds or min(kinds) is Kind.OTHER:
        return 0
    if len(kinds) == 1 and kinds[0] > Kind.NAME:
        # Somebody may play as "Player" or "No Name", so such a heading needs more in its favour.
        above = [each for each in top if each.line < row.line and not _is_title(each)]
        if any(len(each.cells) >= len(row.cells) for each in above):
            return 0
        if len(row.cells) == 1 and not headings.can_stand_alone(row.cells[0]):
            return 0
    return len(kinds) + 1 / min(kinds)


def _is_title(row: Row) -> bool:
    return bool(_TITLE.search(row.cell(0)))


def _stands_apart(first: Row, rest: Sequence[Row]) -> bool:
    """Whether it has the only empty line under it, and more words than any other row."""
    if len(rest) < 2 or rest[0].line == first.line + 1 or rest[-1].line >= rest[0].line + len(rest):
        return False
    return all(len(row.cell(0).split()) < len(first.cell(0).split()) for row in rest)


def _is_typed_list(header: Row | None, rows: Sequence[Row], lines: Sequence[str]) -> bool:
    """Whether the commas are those of "Lovelace, Ada": no program puts a space after its own."""
    return (header is None or len(header.cells) == 1) and all(
        len(row.cells) == 1
        or (all(map(could_be_name, row.cells)) and not re.search(r",\S", lines[row.line - 1]))
        for row in rows
    )


def _unknown_header(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """A row with words where every later row has a number or an address is a header."""
    if not rows:
        return None, rows
    [(width, _)] = Counter(len(row.cells) for row in reversed(rows)).most_common(1)
    start = next(at for at, row in enumerate(rows) if len(row.cells) >= width)
    first, *rest = rows[start:]
    for column, heading in enumerate(first.cells):
        cells = [cell for row in rest if (cell := row.cell(column))]
        is_data = cells and not any(map(could_be_name, cells)) and could_be_name(heading)
        signs = [is_data, kind_of(heading) is Kind.OTHER]
        # At the top of a plain list, either alone could be a name.
        if any(signs) if len(first.cells) > 1 else all(signs):
            return first, rest
    if start or _is_title(first) or _stands_apart(first, rest):
        raise BadRoster(
            f"line {rows[0].line} could be a title or a name; remove it, or put a header with"
            ' "name" just above the names'
        )
    return None, rows


def _check_widths(header: Row, rows: Sequence[Row]) -> None:
    """An unquoted separator in a name would cut the name short, and shift the later cells."""
    wide = [row for row in rows if len(row.cells) > len(header.cells) and not is_summary(row.cells)]
    if wide and kind_of(header.cells[0]):
        raise BadRoster(
            f"line {wide[0].line} has more cells than the header on line {header.line};"
            " put quotes around a name with a comma in it, or give each column a heading"
        )


def _column(wanted: str, header: Row | None) -> int:
    if re.fullmatch("[1-9][0-9]{0,3}", wanted):
        return int(wanted) - 1
    if header is None:
        raise BadRoster(f'no columns are headed "{wanted}"')
    found = [at for at, heading in enumerate(header.cells) if plain(heading) == plain(wanted)]
    if len(found) != 1:
        raise BadRoster(
            f'line {header.line}: {len(found) or "no"} columns are headed "{wanted}";'
            f" give --column with one of {_choices(header)}"
        )
    return found[0]


def _by_cells(rows: Sequence[Row]) -> list[list[int]]:
    """The columns that could hold names. The only one that is filled does, whatever it holds."""
    rows = [row for row in rows if not is_summary(row.cells)]
    filled = {(column, could_be_name(cell)) for row in rows for column, cell in _filled(row)}
    columns = {column for column, _ in filled}
    likely = {column for column, is_name in filled if is_name}
    return [[column] for column in (columns if len(columns) == 1 else likely)]


def _filled(row: Row) -> Iterator[tuple[int, str]]:
    return ((column, cell) for column, cell in enumerate(row.cells) if cell)


def _choices(row: Row) -> str:
    shown = islice(_filled(row), MAX_COLUMNS_SHOWN)
    return ", ".join(f"{column + 1} ({cell[:40]})" for column, cell in shown)
