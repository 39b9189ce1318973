import pytest

from nimd.records.store import Store
from nimd.web.site import WebFactory
from tests.records.helpers import InlineWorker


def store_in_memory(world):
    world.worker = InlineWorker()
    store = Store(":memory:", world.clock, world.log, world.worker, world.worker)
    store.open()
    return store


@pytest.fixture
def make_site(make_world):
    def make(**options):
        world = make_world(recorder=store_in_memory, **options)
        world.factories["web"] = WebFactory(world.lobby, limiter=world.limiter)
        return world

    return make


@pytest.fixture
def site(make_site):
    return make_site()
