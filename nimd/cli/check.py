"""`nimd check`: test any NGP server, and explain what is wrong with it."""

import argparse
import itertools
import json
import resource
import signal
import sys
from fnmatch import fnmatchcase
from pathlib import Path

from nimd.console.addresses import CUSTOMARY_PORTS, read_address
from nimd.console.arguments import Failed, Parser, WrongUsage, abandon_output, whole_number
from nimd.console.output import say
from nimd.course.check import cases, reports, text
from nimd.course.check.cases import TIERS, Case
from nimd.course.check.diagnosis import Diagnosis, Status, diagnose
from nimd.course.check.findings import Outcome
from nimd.course.check.play.lane import CheckState
from nimd.course.check.play.runner import Runner, not_run
from nimd.course.check.watch.servers import NoServer, Server, SpawnedServer

TIMEOUT = 2
#: A check may take this many timeouts, and never less than this many seconds.
LIMIT_TIMEOUTS, LIMIT_SECONDS = 25, 50
MAX_TIMEOUT = 3600
#: `nimd grade` passes on a limit that it has derived from any timeout.
MAX_TIME_LIMIT = LIMIT_TIMEOUTS * MAX_TIMEOUT
#: Enough for a crowd of clients and twenty servers. A shell on macOS starts with 256.
DESCRIPTORS = 1024

_USAGE = """nimd check [options] HOST PORT
       nimd check [options] -- COMMAND ...   ({port} in the command is filled in)"""


def main(arguments: list[str]) -> int:
    parser = _parser()
    options, command = parse(parser, arguments)
    chosen = choose(options)
    if options.list:
        _list(chosen, options.json)
        return 0
    server = _server(parser, options, command)
    again = _same_again(options, command)
    _write_files(options, diagnose([]), again)  # A wrong path should not cost a whole run.
    exit_on_signals()
    _allow_descriptors()
    try:
        outcomes = _play(server, chosen, options)
    except NoServer as error:
        outcomes = [not_run(case, error) for case in chosen]
        _write_files(options, diagnose(outcomes, strict=options.strict), again)
        raise WrongUsage(error) from None
    diagnosis = diagnose(outcomes, strict=options.strict)
    _write_files(options, diagnosis, again)
    try:
        _print(reports.document(diagnosis, again), options, server)
    except BrokenPipeError:
        abandon_output()  # The status still says how the check went.
    return int(any(verdict.status is Status.FAILED for verdict in diagnosis.verdicts))


def parse(parser: Parser, arguments: list[str]) -> tuple[argparse.Namespace, list[str]]:
    """The options, and the command that follows --."""
    split = arguments.index("--") if "--" in arguments else len(arguments)
    options, command = parser.parse_intermixed_args(arguments[:split]), arguments[split + 1 :]
    if command and not any("{port}" in word for word in command):
        parser.error("put {port} in the command where its port goes")
    return options, command


def exit_on_signals() -> None:
    """So that whatever was started is stopped on the way out. nohup is still obeyed."""
    for ending in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(ending) is not signal.SIG_IGN:
            signal.signal(ending, lambda number, _: sys.exit(128 + number))


def _allow_descriptors() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < DESCRIPTORS:
        most = hard if 0 <= hard < DESCRIPTORS else DESCRIPTORS
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))


def _play(server: Server, chosen: list[Case], options: argparse.Namespace) -> list[Outcome]:
    counter = itertools.count(1)

    def show(words: str) -> None:
        if sys.stderr.isatty():
            sys.stderr.write(f"\r{words:<30}\r")

    limit = options.time_limit or time_limit(options.timeout)
    shared = CheckState(options.timeout, limit, options.repeat)
    show("Looking for habits")
    try:
        return Runner(
            server, shared, options.jobs, lambda: show(f"{next(counter)} of {len(chosen)} cases")
        ).run(chosen)
    finally:
        show("")


def time_limit(timeout: float) -> float:
    return max(LIMIT_TIMEOUTS * timeout, LIMIT_SECONDS)


def judging(options: argparse.Namespace) -> list[str]:
    """The options that change how a case is judged, as they would be typed."""
    timeout = ["--timeout", f"{options.timeout:g}"] if options.timeout != TIMEOUT else []
    return ["--strict"] * options.strict + timeout


def _same_again(options: argparse.Namespace, command: list[str]) -> list[str]:
    target = ["--", *command] if command else filter(None, [options.host, options.port])
    return [*judging(options), *target]


def _print(document: text.Data, options: argparse.Namespace, server: Server) -> None:
    if options.json:
        print(json.dumps(document, indent=1), flush=True)
        return
    if not server.is_watched:
        say("Crashes, leaks and busy loops are seen only in a server started with --, on Linux.")
    for line, style in text.report(document, verbose=options.verbose):
        say(line, style)


def add_case_options(parser: Parser) -> None:
    """Those that `nimd grade` has too."""
    add = parser.add_argument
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


def _parser() -> Parser:
    parser = Parser("check", "Test an NGP server, and explain what is wrong with it.", _USAGE)
    add = parser.add_argument
    add("host", metavar="HOST", nargs="?")
    add("port", metavar="PORT", nargs="?")
    add_case_options(parser)
    add(
        "--time-limit",
        metavar="SECONDS",
        type=limit_seconds,
        help="for the whole check; default: 50, or more with a longer --timeout",
    )
    add(
        "--repeat",
        metavar="N",
        type=count,
        default=1,
        help="play each case until it fails, N times",
    )
    add("--jobs", metavar="N", type=count, default=20, help="servers to run at once; default: 20")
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
    return seconds(text, MAX_TIME_LIMIT)


def _server(parser: Parser, options: argparse.Namespace, command: list[str]) -> Server:
    if options.host and not command:
        address, _ = read_address(parser, [options.host, options.port], CUSTOMARY_PORTS["ngp"])
        return Server(*address)
    if options.host or not command:
        parser.error("give either HOST PORT, or -- and the command that starts the server")
    return SpawnedServer(command)


def choose(options: argparse.Namespace) -> list[Case]:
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
        say(f"{case.id:<28}{case.tier:<12}{case.rule}" + " (recommended)" * case.recommended)


def _write_files(options: argparse.Namespace, diagnosis: Diagnosis, again: list[str]) -> None:
    for path, report in [
        (options.junit, reports.as_junit(diagnosis)),
        (options.gradescope, reports.as_gradescope(diagnosis, again)),
    ]:
        try:
            if path is not None:
                Path(path).write_text(report + "\n")
        except OSError as error:
            trouble = Failed if diagnosis.verdicts else WrongUsage
            raise trouble(f"cannot write {path}: {error.strerror}") from None
