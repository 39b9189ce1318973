"""`nimd check`: test any NGP server or client, and explain what is wrong with it."""

import argparse
import json
import signal
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from nimd.console.addresses import CUSTOMARY_PORTS, read_address
from nimd.console.arguments import Failed, Parser, WrongUsage, file_name, game_id, whole_number
from nimd.console.output import discard_output, say
from nimd.course.check import checker, reports
from nimd.course.check.cases import TIERS, Case
from nimd.course.check.checker import JOBS, LIMIT_SECONDS, LIMIT_TIMEOUTS, TIMEOUT, Settings
from nimd.course.check.diagnosis import Diagnosis
from nimd.course.check.watch.servers import Server, SpawnedServer
from nimd.course.rubric import points, rules
from nimd.course.rubric.points import Data
from nimd.course.rubric.rules import Rubric
from nimd.games import NIM_GAMES, Nim

MAX_TIMEOUT = 3600

_USAGE = """nimd check [options] HOST PORT
       nimd check [options] -- COMMAND ...   ({port} in the command is filled in)
       nimd check --client [options] -- COMMAND ...   (so are {host} and {name})"""


def main(arguments: list[str]) -> int:
    parser = _parser()
    options, command = parse(parser, arguments)
    settings, rubric = read_settings(options), read_rubric(options)
    if options.list:
        _list(settings.cases(), options.json)
        return 0
    if settings.client and (options.host or not command):
        parser.error("--client needs -- and a command, such as: -- ./bot {host} {port} {name}")
    check = (
        partial(checker.check_client, command)
        if settings.client
        else partial(checker.check, _server(parser, options, command))
    )
    target = ["--", *command] if command else filter(None, [options.host, options.port])
    rerun = [*settings.judging_flags(), *target]
    exit_on_signals()
    diagnosis = check(
        settings,
        time_limit=options.time_limit,
        repeat=options.repeat,
        jobs=options.jobs,
        progress=_show_progress,
        save=partial(_write_files, options, rerun, rubric),
    )
    document = reports.document(diagnosis, rerun, rubric)
    try:
        _print(points.for_students(document, rubric), options)
    except BrokenPipeError:
        discard_output()  # The status still says how the check went.
    has_failed = any(case["status"] == "failed" for case in document["cases"])
    return int(has_failed or not document["complete"])


def parse(parser: Parser, arguments: list[str]) -> tuple[argparse.Namespace, list[str]]:
    """The options, and the command that follows --."""
    split = arguments.index("--") if "--" in arguments else len(arguments)
    options, command = parser.parse_intermixed_args(arguments[:split]), arguments[split + 1 :]
    if command and not any("{port}" in word for word in command):
        parser.error("put {port} in the command where its port goes")
    return options, command


def exit_on_signals() -> None:
    """Exit normally on a signal, so that child processes are stopped. nohup still works."""
    for ending in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(ending) is not signal.SIG_IGN:
            signal.signal(ending, lambda number, _: sys.exit(128 + number))


def read_settings(options: argparse.Namespace) -> Settings:
    only, skip = options.only or (), options.skip or ()
    settings = Settings(
        options.tier, only, skip, options.strict, options.timeout, options.client, options.game
    )
    settings.cases()  # A wrong pattern is reported before anything runs.
    return settings


def read_rubric(options: argparse.Namespace) -> Rubric:
    usual = rules.built_in(rules.default())
    return rules.read(options.rubric, usual) if options.rubric else usual


def _write_files(
    options: argparse.Namespace, rerun: Sequence[str], rubric: Rubric, diagnosis: Diagnosis
) -> None:
    document = reports.document(diagnosis, rerun, rubric)
    for path, report in [
        (options.junit, reports.as_junit(points.for_students(document, rubric))),
        (options.gradescope, reports.as_gradescope(document, rubric)),
    ]:
        try:
            if path is not None:
                Path(path).write_text(report + "\n")
        except OSError as error:
            failure = Failed if diagnosis.verdicts else WrongUsage
            raise failure(f"cannot write {path}: {error.strerror}") from None


def _show_progress(status: str) -> None:
    if sys.stderr.isatty():
        sys.stderr.write(f"\r{status:<30}\r")


def _print(document: Data, options: argparse.Namespace) -> None:
    if options.json:
        print(json.dumps(document, indent=1), flush=True)
        return
    for line, style in reports.as_text(document, verbose=options.verbose):
        say(line, style)


def add_case_options(parser: Parser) -> None:
    """The options that `nimd grade` has too."""
    add = parser.add_argument
    add("--client", action="store_true", help="test a client or a bot, and measure its play")
    add(
        "--game",
        choices=NIM_GAMES,
        type=game_id,
        default=Nim.game,
        help="with --client: the rule to play by; default: %(default)s",
    )
    add("--tier", choices=TIERS, default=TIERS[-1], help="stop after this tier")
    add("--strict", action="store_true", help="fail for a warning too")
    add(
        "--timeout",
        metavar="SECONDS",
        type=seconds,
        default=TIMEOUT,
        help=f"for an answer; default: {TIMEOUT}",
    )
    add("--only", metavar="IDS", action="append", help="ids or patterns such as '10-*', by commas")
    add("--skip", metavar="IDS", action="append", help="the same, to leave out")
    add("--rubric", metavar="FILE", type=file_name, help="changes to what faults cost, in TOML")


def _parser() -> Parser:
    parser = Parser("check", "Test an NGP server or client, and explain what is wrong.", _USAGE)
    add = parser.add_argument
    add("host", metavar="HOST", nargs="?")
    add("port", metavar="PORT", nargs="?")
    add_case_options(parser)
    add(
        "--time-limit",
        metavar="SECONDS",
        type=limit_seconds,
        help=f"for the whole check; default: {LIMIT_SECONDS}, or more with a longer --timeout",
    )
    add(
        "--repeat",
        metavar="N",
        type=count,
        default=1,
        help="play each case until it fails, N times",
    )
    add(
        "--jobs",
        metavar="N",
        type=count,
        default=JOBS,
        help=f"servers to run at once; default: {JOBS}",
    )
    add("--list", action="store_true", help="list the cases instead of running them")
    add("--verbose", action="store_true", help="show every case, as well as the causes")
    add("--json", action="store_true", help="print JSON and nothing else")
    add("--junit", metavar="FILE", help="write JUnit XML")
    add("--gradescope", metavar="FILE", help="write Gradescope's results.json")
    return parser


def count(text: str) -> int:
    if not 1 <= whole_number(text) <= 1000:
        raise argparse.ArgumentTypeError(f"{text} is not a number from 1 to 1000")
    return int(text)


def seconds(text: str, most: int = MAX_TIMEOUT) -> float:
    try:
        if 0 < float(text) <= most:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above 0, up to {most}")


def limit_seconds(text: str) -> float:
    # `nimd grade` passes on a limit that it has derived from any allowed timeout.
    return seconds(text, LIMIT_TIMEOUTS * MAX_TIMEOUT)


def _server(parser: Parser, options: argparse.Namespace, command: list[str]) -> Server:
    if options.host and not command:
        address, _ = read_address(parser, [options.host, options.port], CUSTOMARY_PORTS["ngp"])
        return Server(*address)
    if options.host or not command:
        parser.error("give either HOST PORT, or -- and the command that starts the server")
    return SpawnedServer(command)


def _list(chosen: list[Case], as_json: bool) -> None:
    if as_json:
        print(json.dumps([reports.describe(case) for case in chosen], indent=1))
        return
    for case in chosen:
        say(f"{case.id:<28}{case.tier:<12}{case.rule}" + " (recommended)" * case.recommended)
