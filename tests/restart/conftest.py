import pytest

from tests.restart.world import RestartingWorld


@pytest.fixture
def make_world():
    worlds = []

    def make(**options):
        worlds.append(RestartingWorld(**options))
        return worlds[-1]

    yield make
    for world in worlds:
        world.finish()
