"""A format is one class in one table."""

import pytest

from nimd.core.recorder import RecordsUnavailable
from nimd.tournaments import printing
from nimd.tournaments.formats import FORMATS
from nimd.tournaments.formats.base import BadPlan, Format, Unplayed
from nimd.web import views
from tests.tournaments.world import rules


class OneGame(Format):
    """The first two to arrive play once, and everyone gets a point for entering."""

    title = "One game"
    pairing = "The first two play"

    @classmethod
    def validate(cls, rules):
        if rules.pairs:
            raise BadPlan("One game is no pair.")
        return rules

    @classmethod
    def describe(cls, report):
        return "One game"

    @classmethod
    def describe_progress(cls, report):
        return "."

    def wants(self, name, now):
        return name in self.entrants and not self.is_over(now)

    def is_over(self, now):
        return any(entrant.games for entrant in self.entrants.values())

    def awaited_by(self, entrant, now):
        return []

    def unplayed(self, *_):
        return Unplayed(won=1)

    def _opponent_for(self, entrant):
        return next(iter(self._free), None)


@pytest.fixture(autouse=True)
def one_game(monkeypatch):
    monkeypatch.setitem(FORMATS, "one-game", OneGame)


def test_a_new_format_validates_its_options():
    with pytest.raises(BadPlan, match="no pair"):
        rules("one-game", pairs=1)


def test_a_new_format_describes_itself(world):
    world.create("Ada", "Ben", format="one-game")
    assert next(printing.advice(world.show())) == "One game, nim, 60 s a move."


def test_the_page_is_told_a_new_format_in_words():
    told = views.tables()["FORMATS"]["one-game"]
    assert told == {"title": "One game", "pairing": "The first two play"}


def test_a_new_format_is_loaded_played_and_scored(stored):
    stored.create("Ada", "Ben", "Cy", format="one-game")
    stored.stop()
    stored.start()
    stored.come("Ada", "Cy")
    stored.win("Cy")
    assert stored.show()["state"] == "finished"
    assert stored.column("points") == {"Cy": 2, "Ada": 1, "Ben": 1}


def test_an_unknown_stored_format_is_an_error(world):
    world.create("Ada", "Ben", format="one-game")
    del FORMATS["one-game"]
    with pytest.raises(RecordsUnavailable, match="unknown format 'one-game'"):
        world.director.load()
