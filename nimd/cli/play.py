"""`nimd play`: play from a terminal."""

import argparse
import os
import sys

from nimd.console.addresses import CUSTOMARY_PORTS, add_address, read_address
from nimd.console.arguments import KEY_VARIABLE, Parser, environment_key, own_name
from nimd.console.output import say
from nimd.games import NIM_GAMES, Nim
from nimd.terminal.play import PROTOCOLS, Session, suggest
from nimd.terminal.prompt import open_terminal
from nimd.terminal.variants import add_game_option


def main(arguments: list[str]) -> int:
    parser = Parser("play", "Play Nim (ngp, hello) or tic-tac-toe (ttt) against whoever is next.")
    add_address(parser, ", ".join(f"{CUSTOMARY_PORTS[label]} for {label}" for label in PROTOCOLS))
    parser.add_argument(
        "name", metavar="NAME", nargs="?", help=f"default: the key in {KEY_VARIABLE}, or else ask"
    )
    parser.add_argument("--protocol", choices=PROTOCOLS, default="ngp", help="default: ngp")
    parser.add_argument("--trace", action="store_true", help="show the bytes both ways")
    add_game_option(parser)
    options = parser.parse_intermixed_args(arguments)
    if options.game and options.protocol != "ngp":
        parser.error("--game goes only with --protocol ngp")
    words = [options.host, options.port, options.name]
    address, given = read_address(parser, words, CUSTOMARY_PORTS[options.protocol], spare=1)
    try:
        name = own_name(given[0]) if given else environment_key() or _ask_for_name()
    except argparse.ArgumentTypeError as error:
        parser.error(f"argument NAME: {error}")
    if name:
        runner, terminal = open_terminal(suggest)
        game = NIM_GAMES.get(options.game, Nim)
        session = Session(runner, terminal, address, name, options.protocol, options.trace, game)
        runner.run(session.run)
    return 0


def _ask_for_name() -> str | None:
    """None if the user leaves instead."""
    if not os.isatty(0):
        raise argparse.ArgumentTypeError(f"give a name, or put a key in {KEY_VARIABLE}")
    try:
        while True:
            print("Your name: ", end="", file=sys.stderr, flush=True)
            if not (line := sys.stdin.buffer.readline()):
                break
            try:
                return own_name(os.fsdecode(line).strip())
            except argparse.ArgumentTypeError as error:
                say(str(error), "yellow")
    except KeyboardInterrupt:
        pass
    print(file=sys.stderr)
    return None
