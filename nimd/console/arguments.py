"""Argument parsing, and the exceptions that end a command with a one-line error."""

import argparse
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, NoReturn

from nimd.core import names
from nimd.core.names import keys
from nimd.core.refusals import Refusal

KEY_VARIABLE = "NIMD_KEY"
#: The file from `nimd bundle` that this is running from, or "" if nimd is installed.
BUNDLE: str = getattr(__spec__.loader, "archive", "")


def program() -> list[str]:
    """The words that start nimd, for a command that the user is told to type."""
    if not BUNDLE:
        return ["nimd"]
    # A grader's report is read by a student, to whom the teacher's path means nothing.
    was_typed = os.path.abspath(sys.argv[0]) == os.path.abspath(BUNDLE)
    return ["python3", sys.argv[0] if was_typed else os.path.basename(BUNDLE)]


class Failed(Exception):
    """Ends the command with one line on standard error."""

    status = 1


class WrongUsage(Failed):
    """The command line is invalid."""

    status = 2


class Parser(argparse.ArgumentParser):
    """A command's arguments. A mistake raises `WrongUsage`, and choices take any letter case."""

    def __init__(
        self, command: str = "", description: str = "", usage: str | None = None, **settings: Any
    ) -> None:
        # `add_subparsers` makes more of these, and names them by `prog`.
        settings.setdefault("prog", " ".join([*program(), command]))
        # Once released, an abbreviation would have to be supported for ever.
        super().__init__(usage=usage, description=description, allow_abbrev=False, **settings)

    def add_argument(self, *names: str, **settings: Any) -> argparse.Action:
        if choices := settings.get("choices"):
            settings["type"] = _ignoring_case(choices, settings.get("type", str))
        return super().add_argument(*names, **settings)

    def print_help(self, file: Any = None) -> None:
        print(self.format_help(), end="", file=file)  # argparse would hide a failed write.

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        # argparse has no public way to word this, and would list the `repr` of each choice.
        if action.choices is not None and value not in action.choices:
            choices = ", ".join(map(str, action.choices))
            raise argparse.ArgumentError(action, f"'{value}' is unknown; choose from {choices}")

    def error(self, message: str) -> NoReturn:
        raise WrongUsage(f"{message} (see {self.prog} --help)")


class Actions:
    """A command with case-insensitive subcommands, such as `nimd admin kick`."""

    def __init__(self, command: str, description: str) -> None:
        self.parser = Parser(command, description)
        self._actions = self.parser.add_subparsers(metavar="ACTION", required=True)

    def add(self, name: str, run: Callable[[argparse.Namespace], object], summary: str) -> Parser:
        action = self._actions.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        action.set_defaults(run=run)
        return action

    def run(self, arguments: list[str]) -> None:
        words = list(arguments)
        for at, word in enumerate(words):
            is_a_value = at > 0 and words[at - 1].startswith("--") and "=" not in words[at - 1]
            if word.lower() in self._actions.choices and not is_a_value:
                words[at] = word.lower()
                break
        options = self.parser.parse_args(words)
        options.run(options)


def _ignoring_case(
    choices: Iterable[object], read: Callable[[str], object]
) -> Callable[[str], object]:
    spellings = {str(choice).casefold(): str(choice) for choice in choices}

    @wraps(read, updated=())  # argparse names the type when it refuses a value.
    def read_choice(text: str) -> object:
        return read(spellings.get(text.casefold(), text))

    return read_choice


def whole_number(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 18):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def port_number(text: str) -> int:
    if not 1 <= whole_number(text) <= 65535:
        raise argparse.ArgumentTypeError(f"{text} is not a port from 1 to 65535")
    return int(text)


def file_name(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("give a file's name")
    return os.path.expanduser(text)


def game_id(text: str) -> str:
    """Also as people write it: Tic-tac-toe, TTT or misère."""
    name = re.sub("[^a-z0-9]", "", unicodedata.normalize("NFD", text.lower()))
    return {"ttt": "tictactoe", "miserenim": "misere"}.get(name, name) or text


def player_name(text: str) -> str:
    """A name as the daemon would read it, whatever the terminal's encoding."""
    return names.decode(os.fsencode(text))


def own_name(text: str) -> str:
    """The user's own name. A slightly long one passes, since another server may allow it."""
    name = player_name(text)
    try:
        (names.check_characters if len(name.encode()) <= 90 else names.check)(name)
    except Refusal as refusal:
        raise argparse.ArgumentTypeError(str(refusal)) from None
    return name


def environment_key() -> str | None:
    """The key in NIMD_KEY, if any. A variable keeps it out of `ps` and the shell's history."""
    key = unicodedata.normalize("NFKC", os.environ.get(KEY_VARIABLE, "")).strip().lower()
    # A server would take a malformed key for a name, and show it to other players.
    if key and not (keys.looks_like_key(key) and re.fullmatch("[a-z0-9_-]{1,32}", key)):
        shape = f"{keys.PREFIX} and {keys.LENGTH} letters and digits"
        raise WrongUsage(f"{KEY_VARIABLE} does not hold a key, which is {shape}")
    return key or None
