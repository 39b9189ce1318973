"""`nimd grade`: build and check many submissions, and give each its points and a report."""

import argparse
import os
import re
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from nimd.cli import check
from nimd.console import tables
from nimd.console.arguments import Failed, Parser, WrongUsage
from nimd.console.output import say
from nimd.core.names import printable
from nimd.course.check import text
from nimd.course.check.cases import TIERS
from nimd.course.grading import POINTS, Grader, Result, Stage
from nimd.runtime.plurals import plural

FIELDS = ("submission", "built", "tier", "points", *TIERS, "causes", "warnings", "note", "report")
#: What a submission gets for its build, on top of the time for a check.
BUILD_SECONDS = 70
MAX_FILE_NAME_BYTES = 200

_USAGE = "nimd grade [options] FOLDER ... -- COMMAND ...   ({port} in the command is filled in)"
_WARNING = (
    "This runs other people's code, as you, with your files and your network."
    " Confine it to a container or a virtual machine: see docs/grade.rst."
)


class Submission(NamedTuple):
    """A folder, the name of its row, and where its report goes."""

    folder: Path
    name: str
    report: Path


def main(arguments: list[str]) -> int:
    parser = _parser()
    options, command = check.parse(parser, arguments)
    if not command:
        parser.error("give -- and the command that starts a server from its folder")
    check.choose(options)  # A wrong pattern should not fail every submission.
    submissions = list(_submissions(options.folders, options.reports))
    seconds = options.time_limit or BUILD_SECONDS + check.time_limit(options.timeout)
    grader = Grader(options.build, [*_check_options(options), "--", *command], seconds)
    _prepare(options)
    print(f"nimd: {_WARNING}", file=sys.stderr)
    print(f"Grading {plural(len(submissions), 'submission')}:", file=sys.stderr)
    check.exit_on_signals()
    rows: dict[Submission, tables.Row] = {}
    pool = ThreadPoolExecutor(options.jobs)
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
            with tables.spreadsheet(options.output) as file:
                tables.write_csv((rows[one] for one in submissions if one in rows), FIELDS, file)
    say(f"The grades are in {options.output}, and the reports in {options.reports}.")
    return 0


def _parser() -> Parser:
    parser = Parser("grade", f"Build and check many NGP servers. {_WARNING}", _USAGE)
    add = parser.add_argument
    add("folders", metavar="FOLDER", nargs="+", help="a submission")
    add("--build", metavar="COMMAND", help="a shell command to run in each folder first")
    tables.add_output_option(parser)
    parser.set_defaults(output="grades.csv")
    add("--reports", metavar="FOLDER", type=Path, default="reports", help="default: reports")
    add(
        "--jobs",
        metavar="N",
        type=check.count,
        default=max(os.cpu_count() or 1, 2),
        help="submissions at once; default: one for each processor, and at least 2",
    )
    add(
        "--time-limit",
        metavar="SECONDS",
        type=check.limit_seconds,
        help="for each; default: 120, or more with a longer --timeout",
    )
    check.add_case_options(parser)
    return parser


def _check_options(options: argparse.Namespace) -> list[str]:
    chosen = [f"--{flag}={ids}" for flag in ("only", "skip") for ids in vars(options)[flag] or []]
    return ["--tier", options.tier, *chosen, *check.judging(options)]


def _submissions(folders: list[str], reports: Path) -> Iterator[Submission]:
    """A * may take in files too, and the reports of an earlier run. Those are passed over."""
    if missing := [folder for folder in folders if not os.path.lexists(folder)]:
        raise WrongUsage(f"there is no folder {missing[0]}")
    paths = [Path(os.path.abspath(folder)) for folder in folders if os.path.isdir(folder)]
    paths = [path for path in dict.fromkeys(paths) if path != Path(os.path.abspath(reports))]
    if not paths:
        raise WrongUsage(f"{folders[0]} is not a submission's folder")
    parent = os.path.commonpath([path.parent for path in paths])
    taken: set[str] = set()
    for path in paths:
        name = printable(str(path.relative_to(parent)))
        stem = (
            re.sub(r"[^\w.,+@ -]", "_", name).encode()[:MAX_FILE_NAME_BYTES].decode(errors="ignore")
        )
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        yield Submission(path, name, reports / f"{stem}.txt")


def _prepare(options: argparse.Namespace) -> None:
    """A wrong path should not cost a whole run."""
    try:
        options.reports.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WrongUsage(f"cannot make {options.reports}: {error.strerror}") from None
    if os.path.isdir(options.output) or not os.access(Path(options.output).parent, os.W_OK):
        raise WrongUsage(f"cannot write {options.output}")


def _row(submission: Submission, result: Result) -> tables.Row:
    def causes(severity: str) -> str:
        return " ".join(c["id"] for c in result.document["causes"] if c["severity"] == severity)

    return {
        "submission": submission.name,
        "built": "no" if result.stage is Stage.UNBUILT else "yes",
        "tier": result.tiers[-1] if result.tiers else "none",
        "points": round(sum(result.points.values()), 1),
        **result.points,
        "causes": causes("failure"),
        "warnings": causes("warning"),
        "note": printable(result.trouble),
        "report": printable(str(submission.report)),
    }


def _write_report(submission: Submission, result: Result, row: tables.Row) -> None:
    shares = ", ".join(f"{tier} {row[tier]:g} of {POINTS[tier]}" for tier in TIERS)
    lines = [
        submission.name,
        f"Tier reached: {row['tier']}",
        f"Points: {row['points']:g} ({shares})",
    ]
    if result.stage is Stage.CHECKED:
        lines += ["", *(line for line, _ in text.report(result.document))]
    else:
        lines += ["", f"It was not checked: {result.trouble}."]
        lines += ["", "Its last output:"] if result.output else []
        lines += [f"  {line}" for line in result.output]
    try:
        submission.report.write_text("".join(f"{printable(line)}\n" for line in lines), "utf-8")
    except OSError as error:
        raise Failed(f"cannot write {submission.report}: {error.strerror}") from None


def _show_progress(place: str, row: tables.Row) -> None:
    failures = plural(len(row["causes"].split()), "failure")
    outcome = row["note"] or f"{row['tier']} tier, {failures}"
    with suppress(BrokenPipeError):  # The grades matter more than whoever was watching.
        print(f"{place}  {row['points']:>5g}  {row['submission']}: {outcome}", file=sys.stderr)
