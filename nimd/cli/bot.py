"""`nimd bot`: an automatic NGP player."""

import secrets

from nimd.console.addresses import CUSTOMARY_PORTS, add_address, read_address
from nimd.console.arguments import KEY_VARIABLE, Parser, environment_key, own_name, whole_number
from nimd.games import NIM_GAMES, Nim
from nimd.games.strategy import LEVELS
from nimd.terminal.bot import Bot
from nimd.terminal.runner import Runner
from nimd.terminal.variants import add_game_option


def main(arguments: list[str]) -> int:
    parser = Parser("bot", "Play Nim on any NGP server, against whoever is next.")
    add_address(parser, CUSTOMARY_PORTS["ngp"])
    parser.add_argument(
        "--name",
        type=own_name,
        help=f"default: the key in {KEY_VARIABLE}, or else robot- and six random characters",
    )
    parser.add_argument("--level", choices=LEVELS, default="perfect", help="default: perfect")
    parser.add_argument(
        "--games", metavar="N", type=whole_number, default=1, help="default: 1; 0 for no end"
    )
    parser.add_argument("--trace", action="store_true", help="show the bytes both ways")
    add_game_option(parser)
    options = parser.parse_intermixed_args(arguments)
    address, _ = read_address(parser, [options.host, options.port], CUSTOMARY_PORTS["ngp"])
    name = options.name or environment_key() or f"robot-{secrets.token_hex(3)}"
    game = NIM_GAMES.get(options.game, Nim)
    runner = Runner()
    runner.run(Bot(runner, address, name, options.level, options.games, options.trace, game).run)
    return 0
