"""Grading a class: a row of grades.csv and a report for each submission."""

import os
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path

from nimd.console import tables
from nimd.console.arguments import Failed, WrongUsage
from nimd.core.names import printable
from nimd.course.check.cases import TIERS
from nimd.course.check.reports import as_text, score_lines, why_incomplete
from nimd.course.grader import Grader
from nimd.course.grading import Result
from nimd.course.rubric.points import Data, for_students
from nimd.course.rubric.rules import Rubric
from nimd.course.submissions import Submission
from nimd.runtime.plurals import plural

FIELDS = ("submission", "built", "tier", "points", *TIERS, "causes", "warnings", "note", "report")


def prepare(output: str, reports: Path) -> None:
    """Make the reports folder, and refuse a wrong path before it costs a whole run."""
    try:
        reports.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WrongUsage(f"cannot make {reports}: {error.strerror}") from None
    if os.path.isdir(output) or not os.access(Path(output).parent, os.W_OK):
        raise WrongUsage(f"cannot write {output}")


def grade_all(
    grader: Grader, rubric: Rubric, submissions: Sequence[Submission], output: str, jobs: int
) -> list[Submission]:
    """Return those that have no points, because their checks were not complete."""
    print(f"Grading {plural(len(submissions), 'submission')}:", file=sys.stderr)
    rows: dict[Submission, tables.Row] = {}
    pool = ThreadPoolExecutor(jobs)
    try:
        work = {pool.submit(grader.grade, one): one for one in submissions}
        for done in as_completed(work):
            submission, result = work[done], done.result()
            document = result.scored(rubric)
            rows[submission] = row = _row(submission, result, document)
            choices = ["", *result.choices] if result.choices else []
            _write_report(submission, _report(result, document, rubric) + choices)
            _show_progress(f"{len(rows):>{len(str(len(submissions)))}}/{len(submissions)}", row)
    finally:
        grader.stop()
        pool.shutdown(cancel_futures=True)
        if rows:  # An interruption loses only what was unfinished.
            with tables.spreadsheet(output) as file:
                tables.write_csv((rows[one] for one in submissions if one in rows), FIELDS, file)
    return [one for one in submissions if rows[one]["points"] is None]


def _row(submission: Submission, result: Result, document: Data) -> tables.Row:
    def causes(severity: str) -> str:
        return " ".join(c["id"] for c in document["causes"] if c["severity"] == severity)

    points = document["points"] or {}
    return {
        "submission": submission.name,
        "built": "yes" if result.built else "no",
        "tier": document["tier"],
        "points": points.get("total"),
        **{tier: points.get(tier) for tier in TIERS},
        "causes": causes("failure"),
        "warnings": causes("warning"),
        "note": printable(result.error or ("" if points else why_incomplete(document))),
        "report": printable(str(submission.report)),
    }


def _report(result: Result, document: Data, rubric: Rubric) -> list[str]:
    if not result.error:
        heading = score_lines(document) if document["points"] else []
        return [*heading, "", *(line for line, _ in as_text(for_students(document, rubric)))]
    lines = ["Tier reached: none", "Points: 0"] if document["points"] else ["No points yet."]
    lines += ["", f"It was not checked: {result.error}."]
    lines += ["", "Its last output:"] if result.output else []
    return lines + [f"  {line}" for line in result.output]


def _write_report(submission: Submission, lines: list[str]) -> None:
    lines = [submission.name, *lines]
    try:
        submission.report.write_text("".join(f"{printable(line)}\n" for line in lines), "utf-8")
    except OSError as error:
        raise Failed(f"cannot write {submission.report}: {error.strerror}") from None


def _show_progress(place: str, row: tables.Row) -> None:
    failures = plural(len(row["causes"].split()), "failure")
    outcome = row["note"] or f"{row['tier']} tier, {failures}"
    points = "-" if row["points"] is None else f"{row['points']:g}"
    with suppress(BrokenPipeError):  # Keep grading even if nobody reads the progress.
        print(f"{place}  {points:>5}  {row['submission']}: {outcome}", file=sys.stderr)
