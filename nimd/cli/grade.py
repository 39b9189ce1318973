"""`nimd grade`: from a class's submissions to its marks, its reports and its gradebook."""

import argparse
import hashlib
import os
from pathlib import Path

from nimd import __version__
from nimd.cli import check
from nimd.console import tables
from nimd.console.arguments import Failed, Parser, WrongUsage, file_name
from nimd.console.output import discard_output, say
from nimd.console.progress import tell
from nimd.course import gradebook, grades, overrides, roster, submissions
from nimd.course.check.cases import TIERS
from nimd.course.check.checker import LIMIT_SECONDS
from nimd.course.grader import BUILD_SECONDS, Grader
from nimd.course.marks import Marks, summary
from nimd.course.sheet import Sheet
from nimd.runtime.plurals import plural

#: A check spends most of its time waiting for answers.
JOBS_PER_PROCESSOR = 4
MAX_DEFAULT_JOBS = 16

_USAGE = """nimd grade [options] PATH ...
       nimd grade [options] PATH ... -- COMMAND ...   ({port} in the command is filled in)"""
_WARNING = (
    "This runs other people's code, as you, with your files and your network."
    " Confine it with --sandbox, or to a virtual machine."
)


def main(arguments: list[str]) -> int:
    options, command = check.parse(_parser(), arguments)
    settings, rubric = check.read_settings(options), check.read_rubric(options)
    _check_files_differ(options)
    people = roster.read_roster(options)
    book = gradebook.open_gradebook(options, people, default_title="nimd")
    found = submissions.find(
        options.paths, options.reports, has_command=bool(command), scripts=settings.client
    )
    chosen = overrides.apply(options.overrides, found.submissions)
    confined = not command if options.sandbox is None else options.sandbox
    grader = Grader(options.build, command, settings, options.time_limit, confined=confined)
    sheet = Sheet(options.output, grades.CLIENT_FIELDS if settings.client else grades.FIELDS)
    grades.make_reports_folder(options.reports)
    for line in [*found.notes, *[f"nimd: {_WARNING}"] * (not confined)]:
        tell(line)

    check.exit_on_signals()
    marks = Marks(people) if people else None
    key = _digest(__version__, settings.flags(), rubric, options.build, command, confined)
    run = grades.Run(grader, rubric, sheet, marks, key, has_command=bool(command))
    try:
        run.grade(chosen, options.jobs)
    except (KeyboardInterrupt, SystemExit):
        tell("Stopped. What was finished is saved, and the same command goes on from there.")
        raise
    if book and marks:
        # The last tier is extra credit.
        tiers = {case.tier for case in settings.cases()} - {TIERS[-1]}
        worth = rubric.client if settings.client else rubric.tiers
        out_of = sum(worth[tier] for tier in tiers) or None
        book.save(marks.points(), out_of, absent=marks.missing())
    _print_summary(options, sheet, marks)
    if run.incomplete:
        raise Failed(
            f"no points for {plural(len(run.incomplete), 'submission')} whose check was not"
            f" complete, such as {run.incomplete[0].name}; read its note and grade again,"
            " with a longer --time-limit if time ran out"
        )
    return 0


def _check_files_differ(options: argparse.Namespace) -> None:
    for option in ("gradebook", "roster"):
        path = getattr(options, option)
        if path and os.path.realpath(path) == os.path.realpath(options.output):
            raise WrongUsage(f"--{option} and --output are both {path}; give another --output")


def _digest(*options: object) -> str:
    return hashlib.sha256(ascii(options).encode()).hexdigest()


def _print_summary(options: argparse.Namespace, sheet: Sheet, marks: Marks | None) -> None:
    try:
        for heading, lines in summary(sheet.rows, marks):
            if lines:
                say()
                say(f"{heading} ({len(lines)}):", "bold")
            for line in lines:
                say(f"  {line}")
        say()
        say(f"The grades are in {options.output}, and the reports in {options.reports}.")
    except BrokenPipeError:
        discard_output()  # The status still says whether everyone has points.


def _parser() -> Parser:
    parser = Parser("grade", "Build, check and mark a class's NGP servers, or its clients.", _USAGE)
    add = parser.add_argument
    add("paths", metavar="PATH", nargs="+", help="a download, a folder or an archive")
    roster.add_roster_options(parser)
    gradebook.add_gradebook_options(parser)
    add(
        "--output",
        metavar="FILE",
        type=tables.output_file,
        default="grades.csv",
        help="the marks, which later runs add to; default: grades.csv",
    )
    add("--reports", metavar="FOLDER", type=Path, default="reports", help="default: reports")
    add("--build", metavar="COMMAND", help="a shell command that builds a submission")
    add(
        "--overrides",
        metavar="FILE",
        type=file_name,
        help="how to build or start particular submissions",
    )
    add(
        "--sandbox",
        action=argparse.BooleanOptionalAction,
        help="confine other people's code; by default only if there is no COMMAND",
    )
    add(
        "--jobs",
        metavar="N",
        type=check.count,
        default=min(JOBS_PER_PROCESSOR * _processors(), MAX_DEFAULT_JOBS),
        help=f"submissions at once; default: {JOBS_PER_PROCESSOR} for each processor,"
        f" up to {MAX_DEFAULT_JOBS}",
    )
    add(
        "--time-limit",
        metavar="SECONDS",
        type=check.limit_seconds,
        help=f"for each; default: {BUILD_SECONDS + LIMIT_SECONDS}, or more with a longer --timeout",
    )
    check.add_case_options(parser)
    return parser


def _processors() -> int:
    if hasattr(os, "sched_getaffinity"):  # A container may be allowed fewer than there are.
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
