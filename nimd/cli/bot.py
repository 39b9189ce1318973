"""`nimd bot`: an automatic NGP player."""

import argparse
import itertools
import secrets
from collections import Counter
from random import Random

from nimd.cli.arguments import Parser, add_server, own_name, whole_number
from nimd.cli.output import say
from nimd.cli.running import Runner
from nimd.games.strategy import LEVELS, choose_move
from nimd.protocols.ngp.client import NGPClient


def main(arguments: list[str]) -> int:
    parser = Parser("bot", "Play Nim on any NGP server, against whoever is next.")
    add_server(parser)
    parser.add_argument(
        "--name",
        type=own_name,
        default=f"robot-{secrets.token_hex(3)}",
        help="default: robot- and six random characters",
    )
    parser.add_argument("--level", choices=LEVELS, default="perfect", help="default: perfect")
    parser.add_argument(
        "--games", metavar="N", type=whole_number, default=1, help="default: 1; 0 for no end"
    )
    options = parser.parse_args(arguments)
    tally: Counter[bool | None] = Counter()
    try:
        Runner().run(lambda: _play(options, tally))
    finally:
        if tally:
            games = "1 game" if tally.total() == 1 else f"{tally.total()} games"
            say(f"{options.name} played {games}: {tally[True]} won, {tally[False]} lost.", "bold")
    return 0


async def _play(options: argparse.Namespace, tally: Counter[bool | None]) -> None:
    random = Random()
    for number in range(1, options.games + 1) if options.games else itertools.count(1):
        client = await NGPClient.connect(options.host, options.port)
        outcome = await client.play(
            options.name, lambda position: choose_move(position, options.level, random)
        )
        tally[outcome.won] += 1
        verdict = "beat" if outcome.won else "lost to"
        say(f"Game {number}: {verdict} {outcome.opponent}. {outcome.why}")
