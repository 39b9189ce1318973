"""How a command finds its daemon, by `--db` or `--admin`, and asks it for something."""

import argparse
from typing import Any

from nimd.admin import client, sockets
from nimd.admin.commands import Command, Declined
from nimd.cli import listing
from nimd.cli.arguments import Failed, Parser


class NotRunning(Failed):
    """No daemon listens where the options point."""


class Unanswered(Failed):
    """The daemon was asked, and may or may not have done it."""


def add_daemon_options(parser: Parser) -> None:
    listing.add_database_option(parser)
    parser.add_argument(
        "--admin",
        metavar="PATH",
        type=listing.file_name,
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
