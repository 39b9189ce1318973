import pytest

from nimd.core.challenges import challenge
from nimd.core.player import Player, Terms


class Somebody(Player):
    open_to = ("nim", "tictactoe")
    plays_series = True


@pytest.fixture
def seat(make_world):
    """Ada, in seat 0 of a game to which she has challenged Ben or a bot."""
    players = []

    def seat(opening, best_of=1, rival="Ben", **options):
        world = make_world(**options)
        ada, ben = Somebody(), Somebody()
        for player, name in ((ada, "Ada"), (ben, "Ben")):
            world.lobby.join(player, name)
            players.append((world.lobby, player))
        challenge(world.lobby, ada, rival, Terms(opening, best_of))
        return world, ada, ben

    yield seat
    for lobby, player in players:
        lobby.leave(player)
