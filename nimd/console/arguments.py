"""What every subcommand shares: failing in one plain line, and reading arguments."""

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


class Failed(Exception):
    """Ends the command with one line on standard error."""

    status = 1


class WrongUsage(Failed):
    """A command line that cannot be obeyed."""

    status = 2


def abandon_output() -> None:
    """After a failed write, about which Python would otherwise complain again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class Parser(argparse.ArgumentParser):
    """A command's arguments. A mistake raises `WrongUsage`, and choices take any letter case."""

    def __init__(
        self, command: str = "", description: str = "", usage: str | None = None, **settings: Any
    ) -> None:
        # `add_subparsers` makes more of these, and names them by `prog`.
        settings.setdefault("prog", f"nimd {command}")
        # An accepted abbreviation would become a flag that can never be taken back.
        super().__init__(usage=usage, description=description, allow_abbrev=False, **settings)

    def add_argument(self, *names: str, **settings: Any) -> argparse.Action:
        if choices := settings.get("choices"):
            settings["type"] = _in_any_case(choices, settings.get("type", str))
        return super().add_argument(*names, **settings)

    def print_help(self, file: Any = None) -> None:
        print(self.format_help(), end="", file=file)  # argparse would hide a failed write.

    def error(self, message: str) -> NoReturn:
        raise WrongUsage(f"{message} (see {self.prog} --help)")


class Actions:
    """A command whose first word, in any letter case, says what to do."""

    def __init__(self, command: str, description: str) -> None:
        self.parser = Parser(command, description)
        self._actions = self.parser.add_subparsers(metavar="ACTION", required=True)

    def add(self, name: str, run: Callable[[argparse.Namespace], object], job: str) -> Parser:
        action = self._actions.add_parser(name, help=job, description=f"{job[0].upper()}{job[1:]}.")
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


def _in_any_case(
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


def player_name(text: str) -> str:
    """A name as the daemon would read it, whatever the terminal's encoding."""
    return names.decode(os.fsencode(text))


def own_name(text: str) -> str:
    """A name to play under. One that is only a little too long is left for the server to refuse."""
    name = player_name(text)
    try:
        (names.check_characters if len(name.encode()) <= 90 else names.check)(name)
    except Refusal as refusal:
        raise argparse.ArgumentTypeError(str(refusal)) from None
    return name


def environment_key() -> str | None:
    """The key that the user keeps out of `ps` and their shell's history, if there is one."""
    key = unicodedata.normalize("NFKC", os.environ.get(KEY_VARIABLE, "")).strip().lower()
    # Anything else would be played as a name, for all to see.
    if key and not (keys.looks_like_key(key) and re.fullmatch("[a-z0-9_-]{1,32}", key)):
        shape = f"{keys.PREFIX} and {keys.LENGTH} letters and digits"
        raise WrongUsage(f"{KEY_VARIABLE} does not hold a key, which is {shape}")
    return key or None
