"""The `nimd` command. Each subcommand is a module with `main(arguments) -> int`.

Only the chosen module is imported, so `nimd --help` is quick and the daemon loads no terminal
library.
"""

import importlib
import re
import sys

from nimd import __version__
from nimd.console import output
from nimd.console.arguments import BUNDLE, Failed, WrongUsage, program
from nimd.core.names.keys import redact

COMMANDS = {
    "serve": "run the daemon (nimd PORT is short for nimd serve --port PORT)",
    "play": "play from a terminal",
    "shell": "the NIM/3.0 command shell: challenge, observe, play a series",
    "bot": "an automatic NGP player",
    "check": "test any NGP server or client and explain what is wrong",
    "grade": "mark a class's submissions, from download to gradebook",
    "bundle": "check and grade as one file to hand out, or as an autograder",
    "leaderboard": "the best-rated players",
    "history": "finished games, newest first",
    "replay": "one game, move by move",
    "admin": "see who is connected, kick, issue keys, forget a name",
    "tournament": "start, show, list and stop tournaments",
    "backup": "copy the results, while the daemon runs or not",
    "restore": "put a backup in the results file's place",
}
#: The rest need file locks, UNIX sockets or POSIX signals, which Windows lacks.
PORTABLE_COMMANDS = ("play", "shell", "bot")
#: All that a file from `nimd bundle` has.
BUNDLED_COMMANDS = ("check", "grade")

INTERRUPTED = 130


def main(arguments: list[str] | None = None) -> int:
    output.install()
    try:
        try:
            return _dispatch(sys.argv[1:] if arguments is None else arguments)
        finally:
            sys.stdout.flush()
    except Failed as failure:
        return _report(failure)
    except output.WriteError as error:
        output.discard_output()
        return _report(Failed(f"cannot write to standard output: {error.strerror}"))
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        output.discard_output()  # The reader closed the pipe, as `head` does.
        return 0


def _report(failure: Failed) -> int:
    # A key is easily pasted where a name or an option should be.
    output.note(redact(f"nimd: {failure}"))
    return failure.status


def _dispatch(arguments: list[str]) -> int:
    if BUNDLE and not {*arguments[:1]} & {*BUNDLED_COMMANDS, "-h", "--help", "help", "--version"}:
        choices = " or ".join(BUNDLED_COMMANDS)
        raise WrongUsage(f"give {choices}; this file has none of nimd's other commands")
    if not arguments:
        raise WrongUsage("give a port or a command; nimd --help lists them")
    command, *rest = arguments
    if command in ("-h", "--help", "help"):
        print(_bundle_help() if BUNDLE else _help())
        return 0
    if command == "--version":
        print(f"nimd {__version__}")
        return 0
    if re.match(r"-?[0-9]|\w+:", command):
        command, rest = "serve", [f"--port={command}", *rest]
    if command not in COMMANDS:
        raise WrongUsage(f"{command!r} is neither a port nor a command; nimd --help lists them")
    if command not in PORTABLE_COMMANDS and not _is_posix():
        raise Failed(f"{command} needs a POSIX system, such as Linux or macOS; on Windows, use WSL")
    status: int = importlib.import_module(f"nimd.cli.{command}").main(rest)
    return status


def _is_posix() -> bool:
    try:
        importlib.import_module("fcntl")
    except ImportError:
        return False
    return True


def _help() -> str:
    return "\n".join(
        [
            "usage: nimd PORT [OPTIONS]",
            "       nimd COMMAND [ARGUMENTS]",
            "",
            "Pair players, referee Nim and tic-tac-toe, and record who won.",
            "",
            "commands:",
            *map(_summary, COMMANDS),
            "",
            "nimd COMMAND --help says more; nimd --version gives the version.",
        ]
    )


def _bundle_help() -> str:
    name = " ".join(program())
    lines = [f"usage: {name} COMMAND [ARGUMENTS]", "", "commands:"]
    lines += map(_summary, BUNDLED_COMMANDS)
    return "\n".join([*lines, "", f"{name} COMMAND --help says more."])


def _summary(command: str) -> str:
    return f"  {command:<13}{COMMANDS[command]}"
