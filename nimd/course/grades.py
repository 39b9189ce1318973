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
from nimd.course.check.reports import as_text
from nimd.course.grading import POINTS, Grader, Result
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


def grade_all(grader: Grader, submissions: Sequence[Submission], output: str, jobs: int) -> None:
    print(f"Grading {plural(len(submissions), 'submission')}:", file=sys.stderr)
    rows: dict[Submission, tables.Row] = {}
    pool = ThreadPoolExecutor(jobs)
    try:
        work = {pool.submit(grader.grade, one.folder): one for one in submissions}
        for done in as_completed(work):
            rows[work[done]] = row = _row(work[done], done.result())
            _write_report(work[done], done.result(), row)
            _show_progress(f"{len(rows):>{len(str(len(submissions)))}}/{len(submissions)}", row)
    finally:
        grader.stop()
        pool.shutdown(cancel_futures=True)
        if rows:  # An interruption loses only what was unfinished.
            with tables.spreadsheet(output) as file:
                tables.write_csv((rows[one] for one in submissions if one in rows), FIELDS, file)


def _row(submission: Submission, result: Result) -> tables.Row:
    def causes(severity: str) -> str:
        return " ".join(c["id"] for c in result.document["causes"] if c["severity"] == severity)

    return {
        "submission": submission.name,
        "built": "yes" if result.built else "no",
        "tier": result.tiers[-1] if result.tiers else "none",
        "points": round(sum(result.points.values()), 1),
        **result.points,
        "causes": causes("failure"),
        "warnings": causes("warning"),
        "note": printable(result.error),
        "report": printable(str(submission.report)),
    }


def _write_report(submission: Submission, result: Result, row: tables.Row) -> None:
    shares = ", ".join(f"{tier} {row[tier]:g} of {POINTS[tier]}" for tier in TIERS)
    lines = [
        submission.name,
        f"Tier reached: {row['tier']}",
        f"Points: {row['points']:g} ({shares})",
    ]
    if not result.error:
        lines += ["", *(line for line, _ in as_text(result.document))]
    else:
        lines += ["", f"It was not checked: {result.error}."]
        lines += ["", "Its last output:"] if result.output else []
        lines += [f"  {line}" for line in result.output]
    try:
        submission.report.write_text("".join(f"{printable(line)}\n" for line in lines), "utf-8")
    except OSError as error:
        raise Failed(f"cannot write {submission.report}: {error.strerror}") from None


def _show_progress(place: str, row: tables.Row) -> None:
    failures = plural(len(row["causes"].split()), "failure")
    outcome = row["note"] or f"{row['tier']} tier, {failures}"
    with suppress(BrokenPipeError):  # Keep grading even if nobody reads the progress.
        print(f"{place}  {row['points']:>5g}  {row['submission']}: {outcome}", file=sys.stderr)
