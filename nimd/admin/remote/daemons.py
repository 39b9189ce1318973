"""How a command finds its daemon, by `--db` or `--admin`, and asks it for something."""

import argparse
from typing import Any

from nimd.admin import sockets
from nimd.admin.commands import Command, Declined
from nimd.admin.remote import client
from nimd.console.arguments import Failed, Parser, file_name
from nimd.records.sqlite import files, places


class NotRunning(Failed):
    """No daemon listens where the options point."""


class Unanswered(Failed):
    """The daemon was asked, and may or may not have done it."""


def add_daemon_options(parser: Parser, *actions: Parser) -> None:
    """`--db` and `--admin`, which may come before or after the name of any of `actions`."""
    for each in (parser, *actions):
        # An action has no defaults, for they would overrule what was given before its name.
        each.add_argument(
            "--db",
            metavar="FILE",
            type=file_name,
            default=places.default_path_for_commands() if each is parser else argparse.SUPPRESS,
            help="the daemon's results file (default: where it keeps one)",
        )
        each.add_argument(
            "--admin",
            metavar="PATH",
            type=file_name,
            default=None if each is parser else argparse.SUPPRESS,
            help="the daemon's socket (default: beside the results file)",
        )


def ask(options: argparse.Namespace, command: type[Command], **arguments: Any) -> dict[str, Any]:
    """The daemon's response. `seconds` is how long to wait for it. Raises `Failed`."""
    path = options.admin or sockets.path_beside(options.db)
    try:
        if path is None or path == sockets.OFF:
            raise client.NoDaemon
        return client.call(path, command, **arguments)
    except client.NoDaemon:
        if options.admin:
            raise NotRunning(f"no daemon is listening on {path}") from None
        raise NotRunning(
            f"no daemon is listening for {options.db}; start one, or give its --db or --admin"
        ) from None
    except client.NoAnswer as error:
        raise Unanswered(error) from None
    except Declined as error:
        raise Failed(error) from None


def ask_if_running(
    options: argparse.Namespace, command: type[Command], **arguments: Any
) -> dict[str, Any] | None:
    """As `ask`, but None if there is no daemon and the results file can stand in for it."""
    try:
        return ask(options, command, **arguments)
    except NotRunning:
        # The daemon on a socket that was named may have any file at all.
        if options.admin not in (None, sockets.OFF) or options.db == files.MEMORY:
            raise
        return None
