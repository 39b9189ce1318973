"""`nimd check`: test any NGP server, and explain what is wrong with it."""

import argparse
import json
import signal
import sys
from collections.abc import Callable
from fnmatch import fnmatchcase

from nimd.check import cases, reports
from nimd.check.cases import TIERS, Case
from nimd.check.runner import Runner, Status, Verdict
from nimd.check.servers import Running, Started
from nimd.cli.arguments import Failed, Parser, WrongUsage, abandon_output, port_number
from nimd.cli.output import say

_USAGE = """nimd check [options] HOST PORT
       nimd check [options] -- COMMAND ...   ({port} in the command is filled in)"""
_MARKS = {
    Status.PASSED: ("ok  ", ""),
    Status.WARNING: ("WARN", "bold yellow"),
    Status.FAILED: ("FAIL", "bold red"),
}
_FILES: dict[str, Callable[[list[Verdict]], str]] = {
    "junit": reports.as_junit,
    "gradescope": reports.as_gradescope,
}


def main(arguments: list[str]) -> int:
    split = arguments.index("--") if "--" in arguments else len(arguments)
    parser = _parser()
    options = parser.parse_intermixed_args(arguments[:split])
    chosen = _choose(options)
    if options.list:
        _list(chosen, options.json)
        return 0
    server = _server(parser, options, arguments[split + 1 :])
    _write_files(options, [])  # A wrong path should not cost a whole run.
    runner = Runner(server, options.timeout, options.strict)
    verdicts = []
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda number, _: sys.exit(128 + number))
    try:
        for number, case in enumerate(chosen, 1):
            verdicts.append(runner.run(case))
            if number == 1 and runner.no_server:
                _write_files(options, [runner.run(case) for case in chosen])
                raise WrongUsage(runner.no_server)
            if not options.json:
                _progress(verdicts[-1], f"{number:>2}/{len(chosen)}")
    except BrokenPipeError:
        abandon_output()
        return 1  # Nobody is reading, but an unfinished check is not a pass.
    finally:
        server.stop()
    _write_files(options, verdicts)
    for line in reports.as_json(verdicts).split("\n") if options.json else _summary(verdicts):
        say(line)
    return int(any(verdict.status is Status.FAILED for verdict in verdicts))


def _parser() -> Parser:
    parser = Parser("check", "Test an NGP server, and explain what is wrong with it.", _USAGE)
    add = parser.add_argument
    add("host", metavar="HOST", nargs="?")
    add("port", metavar="PORT", nargs="?", type=port_number)
    add("--tier", choices=TIERS, default=TIERS[-1], help="stop after this tier")
    add("--strict", action="store_true", help="fail for a recommendation too")
    add("--timeout", metavar="SECONDS", type=_seconds, default=2, help="for an answer; default: 2")
    add("--list", action="store_true", help="list the cases instead of running them")
    add("--only", metavar="IDS", action="append", help="ids or patterns such as '10-*', by commas")
    add("--skip", metavar="IDS", action="append", help="the same, to leave out")
    add("--json", action="store_true", help="print JSON and nothing else")
    add("--junit", metavar="FILE", help="write JUnit XML")
    add("--gradescope", metavar="FILE", help="write Gradescope's results.json")
    return parser


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) <= 3600:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above 0, up to 3600")


def _server(parser: Parser, options: argparse.Namespace, command: list[str]) -> Running:
    if options.port and not command:
        return Running(options.host.strip("[]"), options.port)
    if options.host or not command:
        parser.error("give either HOST PORT, or -- and the command that starts the server")
    if not any("{port}" in word for word in command):
        parser.error("put {port} in the command where its port goes")
    return Started(command)


def _choose(options: argparse.Namespace) -> list[Case]:
    every = cases.load()

    def matching(lists: list[str]) -> set[Case]:
        found: set[Case] = set()
        for pattern in ",".join(lists).replace(",", " ").split():
            if not (some := {case for case in every if fnmatchcase(case.id, pattern)}):
                raise WrongUsage(f"no case matches {pattern!r}; nimd check --list lists them")
            found |= some
        return found

    wanted = matching(options.only or ["*"]) - matching(options.skip or [])
    tiers = TIERS[: TIERS.index(options.tier) + 1]
    if not (chosen := [case for case in every if case in wanted and case.tier in tiers]):
        raise WrongUsage("--tier, --only and --skip leave no case to run")
    return chosen


def _list(chosen: list[Case], as_json: bool) -> None:
    if as_json:
        print(json.dumps([reports.describe(case) for case in chosen], indent=1))
        return
    for case in chosen:
        say(f"{case.id:<25}{case.tier:<12}{case.rule}" + " (recommended)" * case.recommended)


def _progress(verdict: Verdict, place: str) -> None:
    mark, style = _MARKS[verdict.status]
    say(f"{mark} {place}  {verdict.case.tier:<11}{verdict.case.id}", style)
    if story := reports.story(verdict):
        for line in [*story, ""]:
            say(f"     {line}".rstrip())


def _summary(verdicts: list[Verdict]) -> list[str]:
    failed = [verdict.case.id for verdict in verdicts if verdict.status is Status.FAILED]
    advice = f"To try the first failure again, add --only {failed[0]}" if failed else "No failures."
    return ["", *reports.summary(verdicts), advice]


def _write_files(options: argparse.Namespace, verdicts: list[Verdict]) -> None:
    for option, report in _FILES.items():
        if (path := getattr(options, option)) is not None:
            try:
                with open(path, "w") as file:
                    file.write(report(verdicts) + "\n")
            except OSError as error:
                trouble = Failed if verdicts else WrongUsage
                raise trouble(f"cannot write {path}: {error.strerror}") from None
