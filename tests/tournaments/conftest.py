import pytest

from tests.tournaments.world import TournamentWorld


@pytest.fixture
def make_world(tmp_path):
    """Worlds that are `stored` share a file. The others are quicker, and cannot be restarted."""
    worlds = []

    def make(stored=False, **options):
        worlds.append(TournamentWorld(tmp_path / "nimd.db" if stored else ":memory:", **options))
        return worlds[-1]

    yield make
    for world in worlds:
        world.finish()


@pytest.fixture
def stored(make_world):
    return make_world(stored=True)
