"""`nimd play`: play from a terminal."""

from nimd.cli.arguments import Parser, add_server, own_name
from nimd.cli.sitting import PROTOCOLS, Sitting, suggest
from nimd.cli.terminal import open_terminal


def main(arguments: list[str]) -> int:
    parser = Parser("play", "Play Nim (ngp, hello) or tic-tac-toe (ttt) against whoever is next.")
    add_server(parser)
    parser.add_argument("name", metavar="NAME", type=own_name)
    parser.add_argument(
        "--protocol", choices=PROTOCOLS, default="ngp", type=str.lower, help="default: ngp"
    )
    parser.add_argument("--trace", action="store_true", help="show the bytes both ways")
    options = parser.parse_args(arguments)
    runner, terminal = open_terminal(suggest)
    runner.run(Sitting(runner, terminal, options).run)
    return 0
