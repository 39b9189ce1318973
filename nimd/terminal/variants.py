"""`--game`, for the commands that speak NGP, which cannot say which game of Nim is being played."""

from nimd.console.arguments import Parser, game_id
from nimd.games import NIM_GAMES, Nim
from nimd.protocols.ngp.client import NGPClient


def add_game_option(parser: Parser) -> None:
    parser.add_argument(
        "--game",
        choices=NIM_GAMES,
        type=game_id,
        help=f"the rule of the tournament that you are in (default: {Nim.game})",
    )


def wrong_game_advice(client: NGPClient) -> str | None:
    """What to do, if the server has named the winner by another game's rule."""
    game = client.scored_as
    if game is None or game is client.game:
        return None
    return f"The server scored that game as {game.title}. To play it, give --game {game.game}."
