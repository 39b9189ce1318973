"""From a table's rows to people: who is a student, and which rows are the same student."""

import re
from collections.abc import Callable, Iterator, Sequence

from nimd.core import names
from nimd.core.names import keys
from nimd.core.refusals import NameTooLong, Refusal
from nimd.course.roster import layouts
from nimd.course.roster.headings import ADDRESS, Kind, could_be_name, kind_of, plain
from nimd.course.roster.person import Person, share_a_word
from nimd.course.roster.table import BadRoster, Row, Table

MAX_NAMES = 20_000
#: A name that is too long to play under is shortened. A cell longer than this is no name at all.
MAX_NAME_CHARACTERS = 200
#: How many columns are tried in search of one that would settle a refusal.
MAX_COLUMNS_TRIED = 30

#: What another code page looks like when it is read as Windows-1252.
_MISREAD = re.compile(
    r"[À-ÿ]{3}|[a-z][À-ÖØ-ÞŠŒŽŸ]|[^ -~À-ÖØ-öø-ÿŠŒŽŸšœž·\u2013-\u2014\u2018-\u2019“”]"
)
#: What Brightspace, spreadsheets and Moodle put around an id.
_AROUND_ID = re.compile(r"^[#']+|^mailto:|^\D+ (?=\d+$)|(?<=\d)\.0$")
#: Nothing, a word for nothing, a spreadsheet's error, or a long number that one has rounded.
_NO_ID = re.compile(r"(?i)[\W0]*|n/a|none|null|unknown|tb[ad]|.*[!?]|\d[.,]\d+e\+\d+")
_LONG_NUMBER = re.compile(r"[A-Za-z]{0,3}\d{5,}")
_NOT_THEIRS = re.compile(
    "phone|mobile|zip|code|course|class|section|group|date|time|download|github|parent|advis"
)

#: Raises a `Refusal` for a name that cannot be used.
Accept = Callable[[str], object]


def find_students(
    table: Table, accept: Accept, *, is_legacy: bool, everyone: bool
) -> tuple[list[Person], list[tuple[Person, str]], list[str]]:
    """The students, who was left out and why, and notices of both. Raises `BadRoster`."""
    notices: list[str] = []
    rows = [*_rows_of_people(table, notices)]
    if len(rows) > MAX_NAMES:
        raise BadRoster(f"line {rows[MAX_NAMES].line}: a roster has at most {MAX_NAMES:,} names")
    columns = _id_columns(table, rows)
    found = _without_shared_ids([_person(row, table, columns) for row in rows], notices)
    exclusions = [] if everyone else _exclusions(table)
    students, left_out = _People(), _People()
    kept, reasons = [], {}
    for row, person in zip(rows, found, strict=True):
        if reason := _why_left_out(row, person, table, exclusions):
            reasons[row.line] = reason
            left_out.add(person, row)
        else:
            kept.append(row)
            students.add(person, row)

    if fault := next(_faults(students.all, table, accept, is_legacy), None):
        raise BadRoster(fault + _remedy(table, kept, students.all, [*columns.values()]))
    # One who has moved to another section is dropped on one row and enrolled on another.
    gone = [(each, reasons[each.lines[0]]) for each in left_out.all if students.find(each) is None]
    if not students.all:
        raise BadRoster(
            f"everyone in it was left out, as for {gone[0][1]}"
            if gone
            else "there are no names in it"
        )
    notices += [f"Left out {each.label} on line {each.lines[0]}: {why}." for each, why in gone]
    notices += [
        f"{each.label} is on lines {' and '.join(map(str, each.lines[:3]))}, and is counted once."
        for each in students.all
        if len(each.lines) > 1
    ]
    return students.all, gone, notices


class _People:
    """People, in order. A row that repeats a person's id or their whole row is merged into them."""

    def __init__(self) -> None:
        self.all: list[Person] = []
        self._places: dict[tuple[str, ...], int] = {}

    def add(self, person: Person, row: Row) -> None:
        whole = ("row", *row.cells)
        place = self._places.get(whole, self.find(person))
        if place is None:
            place = len(self.all)
            self.all.append(person)
        else:
            first = self.all[place]
            self.all[place] = first.completed_by(person)._replace(lines=first.lines + person.lines)
        for key in whole, *self._keys(person):
            self._places.setdefault(key, place)

    def find(self, person: Person) -> int | None:
        for key in self._keys(person):
            place = self._places.get(key)
            if place is not None and self.all[place].differences(person) <= {"email"}:
                return place
        return None

    def _keys(self, person: Person) -> Iterator[tuple[str, ...]]:
        for field, text in person.ids().items():
            # Brothers and sisters may share a parent's address.
            yield field, text, names.fold(person.name) if field == "email" else ""


def _rows_of_people(table: Table, notices: list[str]) -> Iterator[Row]:
    """The rows, without those that a program has added for its own ends."""
    rows, follows_summary = table.rows, False
    if points_row := table.points_row:
        rows = rows[rows.index(points_row) + 1 :]
    for row in rows:
        if follows_summary := layouts.is_summary(row.cells, follows_one=follows_summary):
            text = " ".join(filter(None, row.cells))[:40]
            notices.append(f'Left out "{text}" on line {row.line}: a summary or a footer.')
        elif row.cells != table.headings:
            yield row


def _id_columns(table: Table, rows: Sequence[Row]) -> dict[str, int]:
    """The column for each field of `Person`: by its heading, or else by what it holds."""
    headings = [*map(plain, table.headings)]
    filled: dict[int, list[str]] = {}
    for row in rows:
        for column, cell in enumerate(row.cells):
            if cell:
                filled.setdefault(column, []).append(cell)
    found: dict[str, int] = {}
    for field, pattern in ("system_id", table.layout.system_id or "(?!)"), *layouts.ID_HEADINGS:
        for column, heading in enumerate(headings):
            if column in filled and column not in found.values() and re.fullmatch(pattern, heading):
                found.setdefault(field, column)
    for column, cells in sorted(filled.items()):
        if column in found.values() or _NOT_THEIRS.search("".join(headings[column : column + 1])):
            continue
        for field, shape in ("email", ADDRESS), ("number", _LONG_NUMBER):
            if all(map(shape.fullmatch, cells)):
                found.setdefault(field, column)
    return found


def _person(row: Row, table: Table, columns: dict[str, int]) -> Person:
    ids = {field: _AROUND_ID.sub("", row.cell(column)) for field, column in columns.items()}
    ids = {field: text for field, text in ids.items() if not _NO_ID.fullmatch(text)}
    if ADDRESS.fullmatch(ids.get("login", "")):
        ids.setdefault("email", ids["login"])
    name = _name(row, table)
    if {*table.columns} <= {*columns.values()}:
        name = name.removeprefix("#")
    return Person(name, **ids, lines=(row.line,))


def _name(row: Row, table: Table) -> str:
    parts = [part for part in map(row.cell, table.columns) if part]
    if len(parts) == 2 and table.header:
        # "Name" beside "First name" may be the other half, or the whole.
        for column, half in zip(table.columns, reversed(parts), strict=False):
            whole = row.cell(column)
            if kind_of(table.header.cell(column)) is Kind.NAME and half in whole.split():
                parts = [whole]
    return names.canonical(" ".join(parts))


def _without_shared_ids(people: list[Person], notices: list[str]) -> list[Person]:
    """An id that goes with two unrelated names is a mistake, or a course's, and is nobody's."""
    first: dict[tuple[str, str], Person] = {}
    shared: set[tuple[str, str]] = set()
    for person in people:
        for id in person.ids().items():
            other = first.setdefault(id, person)
            if id[0] != "email" and id not in shared and not share_a_word(person.name, other.name):
                shared.add(id)
                notices.append(
                    f"Lines {other.lines[0]} and {person.lines[0]} have different names and the"
                    f" same id, {getattr(person, id[0])}, so that id is not used."
                )
    return [
        person.with_ids({id[0]: "" for id in person.ids().items() if id in shared})
        for person in people
    ]


def _exclusions(table: Table) -> list[tuple[int, str]]:
    """The columns of roles and statuses, each with a pattern for who is left out."""
    return [
        (column, cells)
        for column, heading in enumerate(table.headings)
        for headings, cells in layouts.NOT_STUDENTS
        if re.fullmatch(headings, plain(heading))
    ]


def _why_left_out(
    row: Row, person: Person, table: Table, exclusions: Sequence[tuple[int, str]]
) -> str:
    for column, pattern in exclusions:
        # A cell may list several roles.
        if all(re.fullmatch(pattern, plain(each)) for each in re.split("[,;]", row.cell(column))):
            return f'"{row.cell(column)}" under "{table.headings[column]}"'
    for text in person.name, person.login, row.cell(0), f"{row.cell(1)} {row.cell(0)}":
        if re.fullmatch(table.layout.test_student, text.lower()):
            return f"{table.layout.system}'s test student"
    return ""


def _faults(
    people: Sequence[Person], table: Table, accept: Accept, is_legacy: bool
) -> Iterator[str]:
    seen: dict[str, Person] = {}
    for person in people:
        name, where = person.name, f"line {person.lines[0]}"
        if not name:
            yield f"{where}: there is no name {table.source}"
        if "\n" in name:
            yield f"{where}: a name has a line break in it"
        try:
            accept(name)
        except Refusal as refusal:
            if not isinstance(refusal, NameTooLong) or len(name) > MAX_NAME_CHARACTERS:
                yield f"{where}: {refusal}"
        if (is_legacy and _MISREAD.search(name)) or "\ufffd" in name:
            raise BadRoster(f"{where}: {name} looks garbled; save the file as CSV UTF-8")
        other = seen.setdefault(names.fold(name), person)
        if other is not person and not other.differences(person):
            clash = "is also" if other.name == name else f"could pass for {other.name}"
            yield (
                f"{where}: {name} {clash} on line {other.lines[0]}, and no id or address says"
                " whether they are one person; change one"
            )


def _remedy(
    table: Table, rows: Sequence[Row], people: Sequence[Person], id_columns: Sequence[int]
) -> str:
    """A further sentence, if some `--column` would give everyone a name of their own."""
    firsts = {person.lines[0] for person in people}
    rows = [row for row in rows if row.line in firsts]
    width = min(max(len(row.cells) for row in rows), MAX_COLUMNS_TRIED)
    others = [column for column in range(width) if column not in table.columns]

    def settles(columns: list[int]) -> bool:
        found = [" ".join(filter(None, map(row.cell, columns))) for row in rows]
        try:
            distinct = {names.fold(keys.accept_claimed(name)) for name in found}
        except Refusal:
            return False
        return len(distinct) == len(rows) and all(map(could_be_name, found))

    def holds_names(column: int) -> bool:
        return (kind_of(table.heading(column)) or Kind.OTHER) < Kind.OTHER

    ways = [[column] for column in others if holds_names(column)]
    ways += [[*table.columns, column] for column in others]
    ways.sort(key=lambda way: way[-1] in id_columns)
    for way in filter(settles, ways):
        caveat = ", but would show ids to other players" if way[-1] in id_columns else ""
        return f" ({' '.join(map(table.option_for, way))} would settle it{caveat})"
    return ""
