"""What every subcommand shares: failing in one plain line, and reading arguments."""

import argparse
import os
import sys
from typing import NoReturn

from nimd.core import names
from nimd.core.refusals import Refusal


class Failed(Exception):
    """Ends the command with one line on standard error."""

    status = 1


class WrongUsage(Failed):
    status = 2


def abandon_output() -> None:
    """After a broken pipe, about which Python would otherwise complain again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class Parser(argparse.ArgumentParser):
    def __init__(self, command: str, description: str, usage: str | None = None) -> None:
        # An accepted abbreviation would become a flag that can never be taken back.
        super().__init__(f"nimd {command}", usage, description, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise WrongUsage(f"{message} (see {self.prog} --help)")


def whole_number(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 18):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def port_number(text: str) -> int:
    if not 1 <= whole_number(text) <= 65535:
        raise argparse.ArgumentTypeError(f"{text} is not a port from 1 to 65535")
    return int(text)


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


def add_server(parser: Parser, port: int | None = None) -> None:
    """HOST and PORT, which may be left out if it has a default."""
    parser.add_argument("host", metavar="HOST", type=lambda text: text.strip("[]"))
    if port is None:
        parser.add_argument("port", metavar="PORT", type=port_number)
    else:
        parser.add_argument(
            "port",
            metavar="PORT",
            type=port_number,
            nargs="?",
            default=port,
            help=f"default: {port}",
        )
