"""grades.csv, which nimd and the teacher both edit.

A hidden JSON file beside it records what nimd last wrote. A cell that says something else has been
changed by hand, and is kept. Both files are read again before every change, so the teacher, or
another run, may edit them at any time.
"""

import csv
import fcntl
import io
import json
import os
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from attrs import asdict, define, field

from nimd.console import files, tables, text_files
from nimd.console.arguments import Failed, WrongUsage
from nimd.console.progress import tell
from nimd.course.check.cases import ALL_TIERS
from nimd.course.matching import Origin

MAX_FILE_BYTES = 64 * 1024 * 1024
#: How many of its own versions of a row nimd can recognise in an old copy of the file.
MAX_VERSIONS = 10
NUMERIC = ("points", *ALL_TIERS, "accuracy")

#: A row's text, by column.
Cells = dict[str, str]


@define(eq=False)
class Row:
    """A row of the sheet. One that nimd has no record of has only `edits`."""

    #: What nimd would write, and what the teacher has written instead.
    cells: Cells = field(factory=dict)
    edits: Cells = field(factory=dict)
    #: What the file held when nimd last read or wrote it.
    saved: Cells = field(factory=dict)
    #: What nimd has computed for it, oldest first.
    versions: list[Cells] = field(factory=list)
    origin: Origin | None = None
    #: Of the submission's files, and the time of the first run that saw them.
    digest: str = ""
    first_seen: float = 0
    #: The options that it was graded with. Empty if the next run should grade it again.
    options: str = ""
    #: The ids that a roster has given it, and who is marked on another row instead.
    students: list[str] | None = None
    remark: str = ""
    #: What was passed over in it, and might have changed the mark.
    unused: list[str] = field(factory=list)

    @property
    def computed(self) -> Cells:
        """The row as it would be without the teacher's edits."""
        cells = dict(self.cells)
        if self.students is not None:
            cells["students"] = " ".join(self.students)
        if self.remark:
            cells["note"] = "; ".join(filter(None, [cells["note"], self.remark]))
        return {column: tables.escape_formula(text) for column, text in cells.items()}

    @property
    def shown(self) -> Cells:
        return self.computed | self.edits

    @property
    def name(self) -> str:
        return self.cells.get("submission") or self.edits.get("submission", "")

    @property
    def points(self) -> float | None:
        return number(self.shown.get("points", ""))

    def outdated(self, found: Cells) -> Cells:
        """The cells that are from an earlier version, as when a spreadsheet was left open.

        A teacher may type an old value back on purpose, but not undo all that a run has changed.
        """
        computed = self.computed
        for version in reversed(self.versions):
            changed = [c for c in version if c in found and version[c] != computed.get(c, "")]
            old = {c: found[c] for c in changed if _is_same(found[c], version[c])}
            is_undone = not any(_is_same(found[c], computed.get(c, "")) for c in changed)
            if is_undone and len(changed) > 1 and old.keys() - {"points", "students"}:
                return {c: old[c] for c in old if not _is_same(old[c], self.saved.get(c, ""))}
        return {}

    def take_edits(self, found: Cells) -> None:
        """Note what has changed in the file since nimd wrote it."""
        computed = self.computed
        # The teacher's own columns may have moved or gone.
        self.edits = {column: text for column, text in self.edits.items() if column in computed}
        for column, text in found.items():
            if column not in computed:
                self.edits[column] = text
            elif column in ("submission", "report") or (
                column in self.saved and _is_same(text, self.saved[column])
            ):
                continue
            elif _is_same(text, computed[column]):
                self.edits.pop(column, None)
            else:
                self.edits[column] = text
        self.saved = found

    def adopt(self, columns: Collection[str], old_report: str, ids: Collection[str]) -> None:
        """Take over a row that has no record, keeping whatever nimd would not have written.

        nimd's points are the sum of the tiers, its note is in the report, and it finds `ids`.
        """
        old = self.edits
        parts = [number(old.get(tier, "")) for tier in ALL_TIERS if tier in columns]
        total = sum(part or 0 for part in parts)
        is_sum = None not in parts and self.points is not None and abs(self.points - total) < 0.06
        by_hand = {
            "points": not is_sum,
            "note": old.get("note", "").lstrip("'") not in " ".join(old_report.split()),
            "students": any(id not in ids for id in old.get("students", "").split()),
        }
        self.edits = {
            column: text
            for column, text in old.items()
            if column not in columns or (text and by_hand.get(column))
        }


class Sheet:
    """The rows of grades.csv. Change them only inside `updating`."""

    def __init__(self, path: str, fields: Sequence[str]) -> None:
        """Raises `WrongUsage` rather than lose a file that it cannot read."""
        self.rows: list[Row] = []
        self._name, self.fields = path, fields
        self._is_pipe = os.path.exists(path) and not os.path.isfile(path)
        self._path = Path(path if self._is_pipe else os.path.realpath(path))
        self._records = self._path.parent / f".{self._path.name}.json"
        self._deleted: list[Row] = []
        self._titles: list[list[str]] = []
        self._headings = {column: column for column in fields}
        if self._path.is_dir() or not (self._is_pipe or os.access(self._path.parent, os.W_OK)):
            raise WrongUsage(f"cannot write {path}")
        with self.updating():
            for row in self._deleted:
                had = "no points" if row.points is None else f"{row.points:g} points"
                tell(f"{row.name}: its row, with {had}, has been deleted from {path}.")
            self.rows = [row for row in self.rows if row not in self._deleted]

    def find(self, name: str) -> Row | None:
        known = (row for row in self.rows if row.origin and row.name == name)
        others = (row for row in self.rows if not row.origin and _is_same(row.name, name))
        return next(known, None) or next(others, None)

    @contextmanager
    def updating(self) -> Iterator[None]:
        if self._is_pipe:
            yield
            return
        with _locked(self._path.parent):
            self._load()
            yield
            # The records go first, so that they are never behind the file, even after a kill.
            if self.rows or self._records.exists():
                self._write_records()
            if self.rows:
                self._write_csv()
                self._write_records()  # With what is now saved.

    def close(self) -> None:
        """A pipe can be written only once, so that is left until now."""
        if self._is_pipe and self.rows:
            self._write_csv()

    def _load(self) -> None:
        missing = self._read_records()
        lines = self._read_csv()
        rows: dict[int, Row] = {}
        # A spreadsheet may have rewritten a name, such as 007 or 3-4, but not that of its report.
        for column, is_same in [
            ("submission", str.__eq__),
            ("report", str.__eq__),
            ("submission", _is_same),
        ]:
            written = {row: row.computed[column] for row in missing}
            for at, cells in enumerate(lines):
                if at not in rows and (text := cells.get(column)):
                    found = [row for row in missing if is_same(text, written[row])]
                    if len(found) == 1:
                        rows[at] = found[0]
                        missing.remove(found[0])
        self.rows = [rows.get(at) or Row() for at in range(len(lines))]
        for row, cells in zip(self.rows, lines, strict=True):
            if old := row.outdated(cells):
                tell(f"{row.name}: {self._name} was saved from an old copy; the newer cells stay.")
            row.take_edits(cells | {column: row.saved.get(column, "") for column in old})
        # Only a row that is gone when a run starts was deleted on purpose. One that goes later was
        # overwritten, by a spreadsheet that had opened the file before the row was there.
        self._deleted = [row for row in missing if row.saved]
        self.rows += missing

    def _read_records(self) -> list[Row]:
        try:
            records = json.loads(self._records.read_bytes())
            return [Row(**record | {"origin": Origin(**record["origin"])}) for record in records]
        except (FileNotFoundError, ValueError, TypeError, KeyError):
            return []  # Every row is then kept as the teacher's own.
        except OSError as error:
            raise Failed(f"cannot read {self._records}: {error.strerror}") from None

    def _write_records(self) -> None:
        records: list[dict[str, Any]] = [asdict(row) for row in self.rows if row.origin]
        with files.replacing(str(self._records)) as file:
            file.write(json.dumps(records).encode())

    def _read_csv(self) -> list[Cells]:
        try:
            self._titles, headings, lines = _parse(text_files.read(self._path, MAX_FILE_BYTES))
        except FileNotFoundError:
            return []
        except OSError as error:
            raise Failed(f"cannot read {self._name}: {error.strerror}") from None
        except ValueError as error:
            advice = "fix it, move it away, or give another --output"
            raise WrongUsage(f"cannot add grades to {self._name}: {error}; {advice}") from None
        self._headings = {}
        for at, heading in enumerate(headings):
            column = heading.strip().casefold()
            is_ours = column in self.fields and column not in self._headings
            self._headings[column if is_ours else str(at)] = heading
        rows = [dict(zip(self._headings, line, strict=False)) for line in lines]
        self._headings |= {name: name for name in self.fields if name not in self._headings}
        for cells in rows:  # The file is written with decimal points, however it was read.
            cells |= {c: cells[c].replace(",", ".") for c in NUMERIC if number(cells.get(c, ""))}
        return rows

    def _write_csv(self) -> None:
        with tables.spreadsheet(str(self._path)) as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerows([*self._titles, self._headings.values()])
            for row in self.rows:
                row.saved = row.shown
                if (computed := row.computed) not in row.versions[-1:]:
                    row.versions = [*row.versions, computed][-MAX_VERSIONS:]
                writer.writerow(row.saved.get(column, "") for column in self._headings)


def number(text: str) -> float | None:
    """The value of a cell, which may have a decimal comma."""
    text = text.strip().lstrip("'").replace(",", ".")
    return float(text) if re.fullmatch(r"[-+]?([0-9]{1,20}\.?[0-9]*|\.[0-9]+)", text) else None


def _is_same(found: str, written: str) -> bool:
    """Whether a cell is what was written, allowing for what a spreadsheet does on saving it."""
    if found == written:
        return True
    found, written = (unicodedata.normalize("NFC", x).strip().lstrip("'") for x in (found, written))
    if (value := number(written)) is None:
        return found in (written, written.encode("cp1252", "replace").decode("cp1252"))
    if short := re.fullmatch(r"\d[.,]?(\d*)E\+\d+", found):  # A long id, such as 1.23457E+11.
        return f"{value:.{len(short[1])}E}" == found.replace(",", ".")
    return number(found) == value


def _parse(text: str) -> tuple[list[list[str]], list[str], list[list[str]]]:
    """The rows above the headings, the headings, and the rows below. Raises `ValueError`."""
    if not text.strip():
        return [], [], []
    beside = re.search(r'(?i)\bsubmission[" ]*([,;\t])|([,;\t])[" ]*submission"?\n', text)
    delimiter = (beside[1] or beside[2]) if beside else ","
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
    titles: list[list[str]] = []
    headings: list[str] = []
    lines: list[list[str]] = []
    try:
        for line in reader:
            if headings and any(line[len(headings) :]):
                raise csv.Error
            if headings:
                lines += [line] if any(line) else []
            elif {"submission", "points"} <= {cell.strip().casefold() for cell in line}:
                headings = line
            elif not "".join(line).startswith("sep="):
                titles.append(line)
    except csv.Error:
        raise ValueError(f"line {reader.line_num} has a stray comma or quotation mark") from None
    if not headings:
        raise ValueError("it has no columns called submission and points")
    return titles, headings, lines


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other runs out. The folder is what is locked, since the files are replaced."""
    with ExitStack() as stack:
        with suppress(OSError):  # Some network filesystems cannot lock a folder.
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
