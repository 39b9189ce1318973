"""Which row of grades.csv gives each student their mark, and what the teacher should look at."""

from collections.abc import Iterator, Sequence
from functools import cache, partial

from nimd.course.matching import (
    Match,
    Origin,
    id_of,
    match_cell,
    match_origin,
    own_words,
    unexplained_words,
)
from nimd.course.roster import Person, Roster
from nimd.course.sheet import Row
from nimd.course.submissions.names import some


class Marks:
    """The rows of a sheet, matched to a roster."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        # Every row is matched again whenever one is saved.
        self._match_origin = cache(partial(match_origin, roster=roster))
        self._match_cell = cache(partial(match_cell, roster=roster))
        self._matches: dict[Row, Match] = {}
        self._rows: dict[Person, list[Row]] = {}
        self._counted: dict[Person, Row | None] = {}

    def update(self, rows: Sequence[Row]) -> None:
        """Match these rows, and fill in their `students`."""
        self._matches = {row: self._match(row) for row in rows}
        self._rows = {}
        for row, match in self._matches.items():
            for person in match.people:
                self._rows.setdefault(person, []).append(row)
        self._counted = {person: self._choose(person) for person in self._rows}
        self._fill_in()

    def points(self) -> dict[Person, float]:
        found = {person: row.points for person, row in self._counted.items() if row}
        return {person: points for person, points in found.items() if points is not None}

    def _match(self, row: Row) -> Match:
        if row.origin and "students" not in row.edits:
            return self._match_origin(row.origin)
        if not row.origin and row.edits.get("report") and not row.edits.get("students"):
            return Match(doubts=["its row does not say whose it is"])
        return self._match_cell(row.edits.get("students", ""))

    def _fill_in(self) -> None:
        """Give each row the ids of those whose mark it is, and a remark about any others."""
        for row, match in self._matches.items():
            if not row.origin or "students" in row.edits:
                row.remark = ""
                continue
            # Each section of a course may have a roster of its own.
            others = [id for id in row.students or [] if not self._match_cell(id).is_on_roster]
            row.students = [id_of(p) for p in match.people if self._counted[p] is row] + others
            row.remark = "; ".join(
                f"not counted for {id_of(person)}, who is also in "
                + " and ".join(other.name for other in self._rows[person] if other is not row)
                for person in match.people
                if self._counted[person] is not row
            )

    def _choose(self, person: Person) -> Row | None:
        """The teacher's choice, or else the latest. None if that would be a guess."""
        rows = self._rows[person]
        added = [row for row in rows if self._was_added(person, row)]
        work = [row for row in rows if not (row.origin and row.origin.is_note)]
        # A row that the teacher made has no time, and so outranks any submission.
        rows = [row for row in added if not row.origin] or _latest(added or work or rows)
        rows = [row for row in rows if self._matches[row].sender == person] or rows
        return rows[0] if len({row.points for row in rows}) == 1 else None

    def _was_added(self, person: Person, row: Row) -> bool:
        """Whether it is the teacher who has put this person on this row."""
        if "students" not in row.edits:
            return False
        return person not in self._match_cell(row.computed.get("students", "")).people

    def ids(self, origin: Origin) -> list[str]:
        return [id_of(person) for person in self._match_origin(origin).people]

    def missing(self) -> list[Person]:
        doubtful = {person for match in self._matches.values() for person in match.candidates}
        return [p for p in self._roster.people if p not in self._rows and p not in doubtful]

    def missing_with_clues(self) -> Iterator[str]:
        """Someone may be in an AUTHOR file after all, misspelt or in the middle of a sentence."""
        spare = {
            row.name: unexplained_words(row.origin.author, match.people)
            for row, match in self._matches.items()
            if row.origin and "students" not in row.edits
        }
        for person in self.missing():
            own = own_words(person)
            clues = [
                f'"{" ".join(sorted(own & words))}" in {name}'
                for name, words in spare.items()
                if own & words
            ]
            yield person.label + f", but AUTHOR has {some(clues, 3)}" * bool(clues)

    def repeated(self) -> Iterator[str]:
        for person, rows in self._rows.items():
            counted = self._counted[person]
            others = " and ".join(_with_points(row) for row in rows if row is not counted)
            if not counted:
                yield f"{person.label} has no mark: it is not known which is the latest of {others}"
            elif others:
                yield f"{person.label}: {_with_points(counted)} counts, and not {others}"

    def doubts(self) -> Iterator[str]:
        for row, match in self._matches.items():
            if match.doubts and not self.is_replaced(row):
                yield f"{row.name}: {'; '.join(match.doubts)}. It counts for {self.whose(row)}."

    def is_replaced(self, row: Row) -> bool:
        """Whether everyone who is known to be in it has their mark from another row."""
        counted = [self._counted[person] for person in self._matches[row].people]
        return bool(counted) and None not in counted and row not in counted

    def whose(self, row: Row) -> str:
        people = self._matches[row].people
        return " and ".join(p.label for p in people if self._counted[p] is row) or "nobody"


def summary(rows: Sequence[Row], marks: Marks | None) -> Iterator[tuple[str, list[str]]]:
    """Headings and their lists, with the longest first so that it does not push the rest away."""
    late = [row for row in rows if row.shown.get("late", "").casefold() == "yes"]
    if marks:
        late = [row for row in late if not marks.is_replaced(row)]
        yield "Handed in nothing", list(marks.missing_with_clues())
    unchecked = (row for row in rows if row.points == 0 and row.cells.get("note"))
    yield "Not checked, and given 0", [f"{row.name}: {row.cells['note']}" for row in unchecked]
    unused = [f"{row.name}: {' '.join(row.unused)}" for row in rows if row.unused]
    yield "With files that were passed over, and may matter", unused
    yield "Late", [f"{row.name}: {marks.whose(row)}" if marks else row.name for row in late]
    yield "Changed by hand, and kept", [line for row in rows if (line := _changes(row))]
    if marks:
        yield "In more than one submission", list(marks.repeated())
        yield "Unknown or in doubt; to settle one, type its ids under students", [*marks.doubts()]
    owned = (row for row in rows if row.origin or row.shown.get("students"))
    yield "Without a number under points", [row.name for row in owned if row.points is None]


def _latest(rows: list[Row]) -> list[Row]:
    """Times from two course systems cannot be compared, so there the one graded later counts."""
    origins = {row: row.origin for row in rows if row.origin}
    last: dict[str, int] = {}
    for origin in origins.values():
        last[origin.system] = max(origin.order, last.get(origin.system, origin.order))
    rows = [row for row, origin in origins.items() if origin.order == last[origin.system]]
    newest = max(row.first_seen for row in rows)
    return [row for row in rows if row.first_seen == newest or len(last) == 1]


def _with_points(row: Row) -> str:
    return f"{row.name} ({'no points' if row.points is None else f'{row.points:g}'})"


def _changes(row: Row) -> str:
    computed = row.computed
    changes = [
        f"points {text or 'left empty'} (the check gave {computed[column] or 'none'})"
        if column == "points"
        else column
        for column, text in row.edits.items()
        if column in computed
    ]
    return f"{row.name}: {', '.join(changes)}" if changes else ""
