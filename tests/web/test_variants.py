"""A variant of Nim reaches the page once it is listed in `GAMES` and `BOARDS`."""

import json
import re

from twisted.trial.unittest import SynchronousTestCase

from nimd import games
from nimd.games import Nim
from nimd.games.rules import LOST, WON
from tests.web.pages import Page, Site, get


class Backwards(Nim):
    game, title, rule = "backwards", "Backwards", "Whoever takes the last stone loses."

    @property
    def value(self):
        return WON if bool(self.nim_sum) == (max(self.piles) > 1) else LOST


class VariantTests(SynchronousTestCase):
    def setUp(self):
        games.GAMES["backwards"] = Backwards
        games.BOARDS["tiny"] = ("Tiny", Backwards((1, 2)))
        self.addCleanup(games.GAMES.pop, "backwards")
        self.addCleanup(games.BOARDS.pop, "tiny")
        self.site = Site()
        self.addCleanup(self.site.finish)

    def told(self, table):
        module = get(self.site, "/static/games.js").body.decode()
        return json.JSONDecoder().raw_decode(module, re.search(f"{table} = ", module).end())[0]

    def test_the_page_is_told_its_board(self):
        expected = {"title": "Tiny", "game": "backwards", "opening": [1, 2]}
        self.assertEqual(self.told("BOARDS")["tiny"], expected)

    def test_the_page_is_told_its_rule(self):
        self.assertEqual(self.told("GAMES")["backwards"]["rule"], Backwards.rule)

    def test_it_can_be_played(self):
        page = Page(self.site, "Ada").do("challenge", name="bot.easy", board="tiny", best_of=1)
        self.assertEqual(page.last("play")["board"], "tiny")

    def test_practice_keeps_to_its_rules(self):
        page = Page(self.site, "Ada").do("practise", game="backwards", position="1")
        self.assertEqual(page.do("move", first=0, second=1).last("play")["winner"], "bot.perfect")
