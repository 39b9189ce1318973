"""What `run_autograder` runs on Gradescope: it grades one submission, and writes its results.

It is no subcommand. `nimd bundle --gradescope` makes it a program of its own.
"""

import json
import os
from pathlib import Path

from nimd.cli import check
from nimd.console import files
from nimd.console.arguments import Failed, Parser
from nimd.core.names import printable
from nimd.course import grades
from nimd.course.check import reports
from nimd.course.grader import Grader
from nimd.course.grading import Result
from nimd.course.rubric.points import Data
from nimd.course.rubric.rules import Rubric
from nimd.course.sandbox import users
from nimd.course.submissions import Submission
from nimd.course.submissions.sources import Source

SUBMISSION = Path("/autograder/submission")
RESULTS = "/autograder/results/results.json"


def main(arguments: list[str]) -> int:
    check.exit_on_signals()
    try:
        results = _grade(arguments)
    except Failed as failure:
        results = {"score": 0, "output": f"Tell your teacher that the autograder failed: {failure}"}
    with files.replacing(RESULTS) as file:
        # Gradescope would otherwise show a compiler's or a server's output as HTML.
        file.write(json.dumps(results | {"output_format": "text"}, indent=1).encode())
    return 0


def add_options(parser: Parser) -> None:
    add = parser.add_argument
    add("--build", metavar="COMMAND", help="a shell command that builds a submission")
    add("--time-limit", metavar="SECONDS", type=check.limit_seconds, help="as for nimd grade")
    check.add_case_options(parser)


def _grade(arguments: list[str]) -> Data:
    add_options(parser := Parser(description="Grade a submission on Gradescope."))
    options, command = check.parse(parser, arguments)
    settings, rubric = check.read_settings(options), check.read_rubric(options)
    if os.geteuid() != 0:
        raise Failed("it must run as root, to keep a submission from writing its own results")
    grader = Grader(options.build, command, settings, options.time_limit, user=users.unused_user())
    submission = Submission((Source(SUBMISSION),), SUBMISSION.name, system="Gradescope")
    return as_results(grader.grade(submission), rubric)


def as_results(result: Result, rubric: Rubric) -> Data:
    """Its output is the report that `nimd grade` would write."""
    document = result.scored(rubric)
    lines = grades.report(result, document, rubric)
    results: Data = {} if result.error else json.loads(reports.as_gradescope(document, rubric))
    if not document["points"]:
        # Gradescope has no way to leave a score empty.
        lines = ["The check was not completed, so this 0 is not a mark. Submit again.", *lines]
    return {"score": 0} | results | {"output": "\n".join(map(printable, lines))}
