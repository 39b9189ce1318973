"""Grading a class: a row of grades.csv and a report for each submission."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from nimd.console import files
from nimd.console.arguments import WrongUsage
from nimd.console.progress import Progress, tell
from nimd.core.names import printable
from nimd.course.check.cases import ALL_TIERS, CLIENT_TIERS, TIERS
from nimd.course.check.reports import as_text, score_lines, why_incomplete
from nimd.course.grader import Grader
from nimd.course.grading import Result
from nimd.course.marks import Marks
from nimd.course.matching import Origin, likely_ids
from nimd.course.rubric.points import Data, for_students
from nimd.course.rubric.rules import Rubric
from nimd.course.sheet import Cells, Row, Sheet, number
from nimd.course.submissions import Submission
from nimd.course.submissions.names import some
from nimd.runtime.plurals import plural

_BEFORE_TIERS = ("submission", "built", "tier", "points")
_AFTER_TIERS = ("causes", "warnings", "note", "report", "students", "late")
FIELDS = (*_BEFORE_TIERS, *TIERS, *_AFTER_TIERS)
CLIENT_FIELDS = (*_BEFORE_TIERS, *CLIENT_TIERS, *_AFTER_TIERS, "accuracy")


class Graded(NamedTuple):
    """A submission's result, and the digest of the files that it is for."""

    submission: Submission
    result: Result
    digest: str


def make_reports_folder(reports: Path) -> None:
    try:
        reports.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WrongUsage(f"cannot make {reports}: {error.strerror}") from None


class Run:
    """One run of `nimd grade`. Each row is saved as soon as it is known.

    `options` stands for everything but its files that a submission's mark depends on. A submission
    is skipped if neither has changed since it was graded.
    """

    def __init__(
        self,
        grader: Grader,
        rubric: Rubric,
        sheet: Sheet,
        marks: Marks | None,
        options: str,
        *,
        has_command: bool,
    ) -> None:
        self._grader, self._rubric = grader, rubric
        self._sheet, self._marks = sheet, marks
        self._options, self._has_command = options, has_command
        self._began = time.time()
        self._places: dict[str, int] = {}
        #: Those whose checks were not complete.
        self.incomplete: list[Submission] = []

    def grade(self, submissions: Sequence[Submission], jobs: int) -> None:
        self._places = {one.name: place for place, one in enumerate(submissions)}
        waiting = self._waiting(submissions)
        if waiting:
            tell(f"Grading {plural(len(waiting), 'submission')}:")
        progress = Progress(len(waiting), jobs)
        pool = ThreadPoolExecutor(jobs)
        # Ctrl-C strikes only the main thread, so it cannot come between a report and its row.
        saver = ThreadPoolExecutor(1)
        try:
            work = (pool.submit(self._grade, one, digest) for one, digest in waiting.items())
            for done in as_completed(work):
                graded = done.result()
                line = saver.submit(self._save, graded).result()
                progress.advance(line, is_typical=not graded.result.error)
            self._finish()
        finally:
            self._grader.stop()
            saver.shutdown()
            pool.shutdown(cancel_futures=True)
            self._sheet.close()

    def _waiting(self, submissions: Sequence[Submission]) -> dict[Submission, str]:
        """Those that have to be graded, with their digests."""
        waiting, unchanged = {}, 0
        with self._sheet.updating():
            for one in submissions:
                row, digest = self._sheet.find(one.name) or Row(), one.digest()
                is_graded = (row.digest, row.options) == (digest, self._options)
                if row.origin and one.system == "Canvas" and one.order < row.origin.order:
                    tell(f"{one.name}: a later upload is graded. To go back, delete its row.")
                elif row.origin and is_graded and one.report.exists():
                    # The same files may have been handed in again.
                    row.origin = _origin(one, row.origin.author, is_note=row.origin.is_note)
                    row.cells["late"] = _yes_or_no(one.late)
                    unchanged += 1
                else:
                    waiting[one] = digest
        if unchanged:
            count = plural(unchanged, "submission")
            tell(f"Already graded, and unchanged: {count}. To grade one again, delete its report.")
        return waiting

    def _grade(self, submission: Submission, digest: str) -> Graded:
        result = self._grader.grade(submission)
        # A command may have been run in the submission's own folder, and left files there.
        return Graded(submission, result, submission.digest() if self._has_command else digest)

    def _save(self, graded: Graded) -> str:
        """Write its row and its report, and return a line for the progress."""
        submission, result, digest = graded
        document = result.scored(self._rubric)
        every = _cells(submission, result, document)
        cells = {column: every[column] for column in self._sheet.fields}
        origin = _origin(submission, result.author, is_note=result.is_note)
        self.incomplete += [submission] * (not document["points"])
        with self._sheet.updating():
            row = self._sheet.find(submission.name) or self._add_row(submission)
            before = (row.cells or row.edits).get("points", "")
            if before and not document["points"]:
                if row.origin:
                    row.options = ""
                    row.cells["note"] = f"these points are from an earlier run: {cells['note']}"
                return f"{'-':>5}  {submission.name}: {cells['note']}; its earlier points are kept"
            if not row.origin:
                ids = self._marks.ids(origin) if self._marks else []
                row.adopt(
                    self._sheet.fields, _old_report(submission), ids + likely_ids(result.author)
                )
            elif lost := _former_authors(row.origin, origin):
                tell(f"{row.name} replaces the work of {lost}, which had {before or 'no'} points.")
            if row.digest != digest:
                row.first_seen = self._began
            row.cells, row.origin, row.unused = cells, origin, [*map(printable, result.unused)]
            row.digest, row.options = digest, self._options if document["points"] else ""
            _write_report(submission, report(result, document, self._rubric))
            self._match()
        return _outcome(row, number(before))

    def _add_row(self, submission: Submission) -> Row:
        """New rows are in the order in which they were given, whichever is finished first."""
        rows, place = self._sheet.rows, self._places[submission.name]
        later = (at for at, row in enumerate(rows) if self._places.get(row.name, -1) > place)
        rows.insert(next(later, len(rows)), row := Row())
        return row

    def _finish(self) -> None:
        """Have the next run try again whatever may depend on more than the files and options.

        A command can use any file on the machine, and a build may have lacked a library.
        """
        with self._sheet.updating():
            for row in self._sheet.rows:
                if row.name in self._places and (self._has_command or row.cells.get("note")):
                    row.options = ""
            self._match()
        others = [row.name for row in self._sheet.rows if row.options not in ("", self._options)]
        if others:
            tell(f"Graded earlier with other options, rubric or nimd, and kept: {some(others)}.")

    def _match(self) -> None:
        if self._marks:
            self._marks.update(self._sheet.rows)


def _origin(one: Submission, author: str, *, is_note: bool) -> Origin:
    return Origin(one.name, one.system, one.system_id, one.person, one.order, author, is_note)


def _former_authors(old: Origin, new: Origin) -> str:
    """The old ids if the new are all different, as when two students' folders have one name."""
    before, after = ({id.casefold() for id in likely_ids(one.author)} for one in (old, new))
    return printable(" and ".join(sorted(before))) if after and not before & after else ""


def _yes_or_no(is_so: bool) -> str:
    return "yes" if is_so else "no"


def _cells(submission: Submission, result: Result, document: Data) -> Cells:
    def causes(severity: str) -> str:
        return " ".join(c["id"] for c in document["causes"] if c["severity"] == severity)

    points = document["points"] or {}
    return {
        "submission": submission.name,
        "built": _yes_or_no(result.built),
        "tier": document["tier"] or "",
        "points": str(points.get("total", "")),
        **{tier: str(points.get(tier, 0.0) if points else "") for tier in ALL_TIERS},
        "accuracy": "" if document.get("accuracy") is None else f"{document['accuracy']:.3f}",
        "causes": causes("failure"),
        "warnings": causes("warning"),
        "note": printable(result.error or ("" if points else why_incomplete(document))),
        "report": printable(str(submission.report)),
        "students": printable(" ".join(likely_ids(result.author))),
        "late": _yes_or_no(submission.late),
    }


def report(result: Result, document: Data, rubric: Rubric) -> list[str]:
    choices = ["", *result.choices] if result.choices else []
    if not result.error:
        heading = score_lines(document) if document["points"] else []
        lines = [line for line, _ in as_text(for_students(document, rubric))]
        return [*heading, "", *lines, *choices]
    lines = ["Tier reached: none", "Points: 0"] if document["points"] else ["No points yet."]
    lines += ["", f"It was not checked: {result.error}."]
    lines += ["", "Its last output:"] if result.output else []
    return lines + [f"  {line}" for line in result.output] + choices


def _old_report(submission: Submission) -> str:
    with suppress(OSError):
        return submission.report.read_text("utf-8", "replace")
    return ""


def _write_report(submission: Submission, lines: list[str]) -> None:
    text = "".join(f"{printable(line)}\n" for line in [submission.name, *lines])
    with files.replacing(str(submission.report)) as file:
        file.write(text.encode(errors="backslashreplace"))


def _outcome(row: Row, before: float | None) -> str:
    cells = row.cells
    failures = plural(len(cells["causes"].split()), "failure")
    accuracy = number(cells.get("accuracy", ""))
    reached = f"{cells['tier']} tier" if accuracy is None else f"{accuracy:.0%} accurate"
    outcome = cells["note"] or f"{reached}, {failures}"
    points = number(cells["points"])
    was = f" (it had {before:g} points)" if before not in (None, points) else ""
    if "points" in row.edits:
        was = " (your own mark is kept)"
    return f"{'-' if points is None else f'{points:g}':>5}  {cells['submission']}: {outcome}{was}"
