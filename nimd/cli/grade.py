"""`nimd grade`: build and check many submissions, and give each its points and a report."""

import argparse
import os
from pathlib import Path

from nimd.cli import check
from nimd.console import tables
from nimd.console.arguments import Failed, Parser
from nimd.console.output import note, say
from nimd.course import grades, overrides, submissions
from nimd.course.check.checker import LIMIT_SECONDS
from nimd.course.grader import BUILD_SECONDS, Grader
from nimd.runtime.plurals import plural

_USAGE = "nimd grade [options] PATH ... [-- COMMAND ...]   ({port} in the command is filled in)"
_WARNING = (
    "This runs other people's code, as you, with your files and your network."
    " --sandbox confines it."
)


def main(arguments: list[str]) -> int:
    parser = _parser()
    options, command = check.parse(parser, arguments)
    settings, rubric = check.read_settings(options), check.read_rubric(options)
    found, notes = submissions.find(options.paths, options.reports, has_command=bool(command))
    found = overrides.apply(options.overrides, found)
    confined = not command if options.sandbox is None else options.sandbox
    grader = Grader(options.build, command, settings, options.time_limit, confined=confined)
    grades.prepare(options.output, options.reports)
    for line in notes if confined else [f"nimd: {_WARNING}", *notes]:
        note(line)
    check.exit_on_signals()
    unmarked = grades.grade_all(grader, rubric, found, options.output, options.jobs)
    say(f"The grades are in {options.output}, and the reports in {options.reports}.")
    if unmarked:
        raise Failed(
            f"no points for {plural(len(unmarked), 'submission')} whose check was not complete,"
            f" such as {unmarked[0].name}; grade again with a longer --time-limit"
        )
    return 0


def _parser() -> Parser:
    parser = Parser("grade", "Build and check many NGP servers.", _USAGE)
    add = parser.add_argument
    add("paths", metavar="PATH", nargs="+", help="a download, a folder or an archive")
    add("--overrides", metavar="FILE", help="how to build or start particular submissions")
    add(
        "--sandbox",
        action=argparse.BooleanOptionalAction,
        help="confine each submission; by default, only if no command is given",
    )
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
        help=f"for each; default: {BUILD_SECONDS + LIMIT_SECONDS}, or more with a longer --timeout",
    )
    check.add_case_options(parser)
    return parser
