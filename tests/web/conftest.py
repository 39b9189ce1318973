import pytest

from tests.web.pages import Site


@pytest.fixture
def make_site():
    sites = []

    def make(**options):
        sites.append(Site(**options))
        return sites[-1]

    yield make
    for site in sites:
        site.finish()


@pytest.fixture
def site(make_site):
    return make_site()
