"""Writing marks into the roster's own export, which is the file that its system takes back.

Only the cells of one column are changed. Every other byte stays as it was, with the file's
encoding, separator, quotes and line ends.
"""

import argparse
import io
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress

from nimd.console import files, output, tables, text_files
from nimd.console.arguments import Failed, Parser, WrongUsage, player_name
from nimd.core import names
from nimd.core.names import keys
from nimd.course import roster as rosters
from nimd.course.roster import Person, Roster, layouts
from nimd.course.roster.headings import plain
from nimd.runtime.plurals import plural

MAX_TITLE_CHARACTERS = 200

#: A teacher's decision that no mark is due, as Canvas and others spell it.
_EXCUSED = ("ex", "excused", "exempt")
_LINE_END = re.compile("\r\n?|\n")


def add_gradebook_options(parser: Parser) -> None:
    parser.add_argument(
        "--gradebook",
        metavar="FILE",
        type=tables.output_file,
        help="save the roster again with the marks in it, to upload to its course system",
    )
    parser.add_argument(
        "--assignment",
        metavar="TITLE",
        type=_title,
        help="the gradebook's column for the marks; it is added if the roster has none",
    )


def _title(text: str) -> str:
    title = names.canonical(player_name(text))
    if not 0 < len(title) <= MAX_TITLE_CHARACTERS or names.printable(title) != title:
        raise argparse.ArgumentTypeError(
            f"a title is one line of 1 to {MAX_TITLE_CHARACTERS} characters"
        )
    return title


def open_gradebook(
    options: argparse.Namespace, roster: Roster | None, default_title: str
) -> "Gradebook | None":
    """The gradebook that the options ask for, if any. Call it before any long work."""
    path = options.gradebook
    if path is None:
        if options.assignment:
            raise WrongUsage("--assignment needs --gradebook FILE")
        return None
    if roster is None:
        raise WrongUsage("--gradebook needs --roster, with the course system's export")
    if path.lower().endswith((".xlsx", ".ods")):
        raise WrongUsage("a gradebook is saved as CSV; give --gradebook a name like upload.csv")
    target = path if os.path.exists(path) else os.path.dirname(path) or "."
    if os.path.isdir(path) or not os.access(target, os.W_OK):
        raise WrongUsage(f"cannot write {path}; give --gradebook a file in a folder of yours")
    if os.path.isfile(path) and _has_keys(path, roster):
        raise WrongUsage(f"saving to {path} would destroy the keys in it; choose another file")
    return Gradebook(path, roster, options.assignment or default_title)


def _has_keys(path: str, roster: Roster) -> bool:
    """Whether it has keys that the roster has not."""
    pattern = keys.PATTERN.encode()
    with suppress(OSError), open(path, "rb") as file:
        saved = re.findall(pattern, file.read(rosters.MAX_BYTES))
        return not {*saved} <= {*re.findall(pattern, roster.data)}
    return False


class Gradebook:
    """A roster, and the column of it that is to take one assignment's marks."""

    def __init__(self, path: str, roster: Roster, title: str) -> None:
        self._path = path
        self._roster = roster
        self._table = roster.table
        self._layout = roster.table.layout
        self._title = title
        self._points_row = roster.table.points_row
        self._column = self._find_column()
        if self._column is None:
            self._encoded(title)  # Refuse now a title that could not be written later.

    def save(
        self,
        marks: Mapping[Person, float],
        out_of: float | None = None,
        absent: Collection[Person] = (),
    ) -> None:
        """Whoever is not in `marks` keeps the cell that they have. Raises `Failed`.

        They are listed, except for the `absent`, whom the caller lists.
        """
        number = _Numbers(self._roster)
        rows = {row.line: row for row in self._table.rows}
        cells: dict[int, str] = {}
        written, replaced, excused = 0, [], []
        for person, mark in marks.items():
            old = "" if self._column is None else rows[person.lines[0]].cell(self._column)
            if plain(old) in _EXCUSED:
                excused.append(person.label)
                continue
            written += 1
            cells |= dict.fromkeys(person.lines, number.text(mark))
            if plain(old) and number.value(old) != round(mark, 2):
                replaced.append(f"{person.label}, {old} to {number.text(mark)}")

        heading = self._heading(number, out_of)
        if len(self._table.headings) < 2:
            data = self._as_new_table(heading, marks)
        else:
            if self._column is None and self._table.header:
                # Files that have been joined repeat their header.
                for row in self._table.header, *self._table.rows:
                    if row.cells == self._table.headings:
                        cells[row.line] = self._encoded(tables.escape_formula(heading))
                if self._points_row and out_of is not None:
                    cells[self._points_row.line] = number.text(out_of)
            data = self._edited(cells)
        with files.replacing(self._path) as file:
            file.write(data)

        column = f'{"a new column, " if self._column is None else ""}"{heading}"'
        notices = [f"Saved {plural(written, 'mark')} in {self._path}, under {column}."]
        notices += self._doubts(number, out_of)
        unmarked = [p.label for p in self._roster.people if p not in marks and p not in absent]
        for words, people in (
            ("Changed from the roster's marks", replaced),
            ("Excused, and left so", excused),
            ("No mark here, so left as they were", unmarked),
        ):
            if people:
                notices.append(f"{words}: {output.listed(people)}.")
        rosters.tell(notices)

    def _find_column(self) -> int | None:
        """The assignment's column, by its whole heading or by its title. None if it is new."""
        headings, wanted = self._table.headings, names.fold(self._title)
        if self._layout.only_column:
            return [*map(plain, headings)].index(self._layout.only_column)
        titles = {
            column: names.fold(match["title"])
            for column, heading in enumerate(headings)
            if (match := re.fullmatch(self._layout.marks, heading))
        }
        found = [column for column in titles if names.fold(headings[column]) == wanted]
        found = found or [column for column, title in titles.items() if title == wanted]
        if len(found) > 1:
            choices = " or ".join(f'"{headings[column]}"' for column in found)
            raise Failed(
                f'the roster has {len(found)} columns for "{self._title}"; give --assignment with'
                f" the whole heading of one, {choices}"
            )
        if found and not self._takes_marks(found[0]):
            raise Failed(f'"{headings[found[0]]}" cannot take marks; give another --assignment')
        return found[0] if found else None

    def _takes_marks(self, column: int) -> bool:
        heading = plain(self._table.heading(column))
        about_people = "|".join(pattern for _, pattern in layouts.ID_HEADINGS)
        return not (
            column in self._table.columns
            or re.fullmatch(f"{about_people}|section|key|(first|last|sur)?name", heading)
            or heading == self._layout.last_column
            or (self._points_row and plain(self._points_row.cell(column)) == "readonly")
        )

    def _heading(self, number: "_Numbers", out_of: float | None) -> str:
        if self._column is not None:
            return self._table.heading(self._column)
        # The teacher may have given the heading whole, as the system would write it.
        match = re.fullmatch(self._layout.marks, self._title)
        if match and match["title"] != self._title:
            return self._title
        total = "" if out_of is None else self._layout.new_total.format(total=number.text(out_of))
        return self._layout.new_heading.format(title=self._title) + total

    def _doubts(self, number: "_Numbers", out_of: float | None) -> Iterator[str]:
        if self._column is None:
            title = plain(self._title)
            if similar := [f'"{each}"' for each in self._table.headings if title in plain(each)]:
                yield f"If you meant {' or '.join(similar[:3])}, give that as --assignment."
            return
        match = re.fullmatch(self._layout.marks, self._table.heading(self._column))
        total = (match and match.groupdict().get("total")) or ""
        if self._points_row:
            total = self._points_row.cell(self._column)
        for column, heading in enumerate(self._table.headings):
            if self._layout.only_column and plain(heading) == "maximumgrade":
                total = self._table.rows[0].cell(column)
        if out_of is not None and number.value(total) not in (None, out_of):
            yield (
                f"That column is out of {total}, but these marks are out of {out_of:g} and have not"
                " been scaled."
            )

    def _as_new_table(self, heading: str, marks: Mapping[Person, float]) -> bytes:
        """A list of names has no shape to keep."""
        rows = (
            {"name": person.name, "id": person.id, heading: marks.get(person, "")}
            for person in self._roster.people
        )
        ids = ["id"] if any(person.id for person in self._roster.people) else []
        file = io.StringIO(newline="\r\n")
        tables.write_csv(rows, ["name", *ids, heading], file)
        return file.getvalue().encode("utf-8-sig")

    def _edited(self, cells: Mapping[int, str]) -> bytes:
        """The file, with the column's cell set in the row that starts on each of these lines."""
        table, data = self._table, self._roster.data
        assert table.header
        encoding = text_files.wide_encoding(data) or "utf-8"
        text = data.decode(encoding, "surrogateescape")
        column = self._new_place() if self._column is None else self._column
        lines = {table.header.line, *(row.line for row in table.rows)}
        pieces = []
        for line, row, end in _raw_rows(text, table.separator):
            # A title, a comment or a footer has no columns to keep in line.
            is_in_table = line > table.header.line and len(row) >= len(table.headings)
            if line in cells or (
                self._column is None and (is_in_table or (line in lines and len(row) > 1))
            ):
                quoted = all(cell.endswith('"') for cell in row if cell) and any(row)
                new = _quote(cells.get(line, ""), table.separator, always=quoted)
                row += [""] * (column - len(row))
                row[column : column + (self._column is not None)] = [new]
            pieces.append(table.separator.join(row) + end)
        return "".join(pieces).encode(encoding, "surrogateescape")

    def _new_place(self) -> int:
        headings = self._table.headings
        if plain(headings[-1]) == (self._layout.last_column or None):
            return len(headings) - 1
        people = {line for person in self._roster.people for line in person.lines}
        return max(len(headings), *(len(r.cells) for r in self._table.rows if r.line in people))

    def _encoded(self, text: str) -> str:
        """`text` as `_edited` has to hold it, for it to come out in the file's own code page."""
        if not rosters.is_legacy(self._roster.data):
            return text
        try:
            return text.encode("cp1252").decode("ascii", "surrogateescape")
        except UnicodeEncodeError:
            raise Failed(
                f'the roster\'s encoding cannot hold "{text}"; save the roster as CSV UTF-8'
            ) from None


class _Numbers:
    """Marks as one file writes them: with a decimal point or a decimal comma."""

    def __init__(self, roster: Roster) -> None:
        cells = (cell for row in roster.table.rows for cell in row.cells)
        seen = Counter(
            match[1] for cell in cells if (match := re.fullmatch(r"\d+([.,])\d\d?", cell))
        )
        # Course systems separate with semicolons where the comma is the decimal sign.
        usual = ",." if roster.table.separator == ";" else ".,"
        self._sign = max(usual, key=lambda sign: seen[sign])

    def text(self, mark: float) -> str:
        return f"{mark:.2f}".rstrip("0").rstrip(".").replace(".", self._sign)

    def value(self, text: str) -> float | None:
        with suppress(ValueError):
            return float(text.replace(",", "."))
        return None


def _raw_rows(text: str, separator: str) -> Iterator[tuple[int, list[str], str]]:
    """Each row's line, its cells with their quotes and spaces, and its line end."""
    cell = re.compile(rf'\ufeff?(?: *"[^"]*(?:""[^"]*)*")?[^{separator}\r\n]*')
    at, line = 0, 1
    while at < len(text):
        start, row = at, []
        while match := cell.match(text, at):
            row.append(match[0])
            at = match.end()
            if not text.startswith(separator, at):
                break
            at += 1
        end = found[0] if (found := _LINE_END.match(text, at)) else ""
        at += len(end)
        yield line, row, end
        line += len(_LINE_END.findall(text, start, at))


def _quote(text: str, separator: str, *, always: bool) -> str:
    if always or separator in text or '"' in text:
        return '"' + text.replace('"', '""') + '"'
    return text
