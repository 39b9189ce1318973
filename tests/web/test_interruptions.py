"""Whatever interrupts them, visitors have what they asked for, or have been told why not."""

from random import Random

import pytest

from nimd.games import choose_move
from nimd.restart.state import DaemonState
from nimd.web.play.ticket import CHECK_SECONDS
from nimd.web.site import WebFactory
from tests.tournaments.world import TournamentWorld, trial
from tests.web.pages import NIM, Page

NAMES = ("Ada", "Ben", "Cy")


class Server(TournamentWorld):
    stops = 0

    def boot(self):
        super().boot()
        self.factories["web"] = WebFactory(self.lobby, limiter=self.limiter, director=self.director)

    def state(self):
        return DaemonState(self.lobby, self.limiter, None, self.director, self.factories["web"])


class Visitor:
    """A person at the page, which keeps only the last "you" and answers when it is asked."""

    def __init__(self, server, name):
        self.server, self.name = server, name
        self.you, self.offers, self.page, self.silent = {}, [], None, False
        #: The last request, until it has been granted or explained.
        self.wanted = None
        #: A game that it has been shown, and not yet the result of.
        self.unfinished = None
        self.stops_seen = 0
        self.open_tab()

    def open_tab(self):
        self.page, self.silent = Page(self.server).do("here"), False
        if self.you and not self.page.do("resume", token=self.you["token"]).take("refused"):
            self.read()
            return
        # Only a stop may lose a session that has something in it.
        if self.stops_seen < self.server.stops:
            self.unfinished = None
        self.stops_seen = self.server.stops
        again = self.you.get("again")
        self.page.do("join", name=self.name)
        for request in again or ():
            self.page.do(request["do"], **request)
        self.read()

    def drop(self):
        self.page.client.leave()

    def reload(self):
        self.drop()
        self.open_tab()

    def fall_silent(self):
        self.silent = True

    def come_back(self):
        self.silent = False
        self.read()
        if self.page.client.closed or self.page.client.gone:
            self.reload()

    def read(self):
        while not (self.silent or self.page.client.gone):
            self.page.take()
            messages, self.page.heard = self.page.heard, []
            if not messages:
                return
            for message in messages:
                self.hear(message)

    def hear(self, message):
        match message:
            case {"type": "ask"} if not self.page.client.closed:
                self.page.do("here", number=message["number"])
            case {"type": "you"}:
                self.you = message
            case {"type": "offers"}:
                self.offers = message["offers"]
            case {"type": "play" | "result"}:
                self.unfinished = None if message["ended"] else message["id"]
                if self.wanted != "enter" and not message["ended"]:
                    self.wanted = None
            case {"type": "notice" | "refused"}:
                self.wanted = None

    def ask(self, verb, **arguments):
        self.come_back()
        before, self.wanted = self.wanted, None if verb == "withdraw" else verb
        if self.page.do(verb, **arguments).take("refused"):
            self.wanted = before
        self.read()

    def check(self):
        player = self.server.lobby.players[self.name]
        assert self.unfinished == (player.match and player.match.id)
        if self.wanted == "enter" and not (player.match or player.reserved_by):
            assert self.you["entry"]["paused"]
        elif self.wanted == "seek":
            assert player.waiting_for or player.reserved_by
        elif self.wanted not in (None, "enter"):
            assert self.server.factories["web"].offers.involves(player)
            assert any(offer["mine"] or offer["agreed"] for offer in self.offers)


def wait(server, visitors, seconds):
    for _ in range(seconds):
        server.clock.advance(1)
        for visitor in visitors:
            visitor.read()


def stop_and_start(server, visitors):
    server.director.pause()
    server.lobby.close()
    server.limiter.disconnect_idle()
    server.lobby.abort_matches()
    for visitor in visitors:
        visitor.read()
    for client in server.clients:
        client.leave()
    server._close()
    server.start()
    server.stops += 1


def act(server, visitors, random):
    visitor = random.choice(visitors)
    match = getattr(server.lobby.players.get(visitor.name), "match", None)
    codes = [offer.code for offer in server.factories["web"].offers]
    actions = [
        *[lambda: visitor.ask("enter", id=1)] * 3,
        lambda: visitor.ask("seek", board="heaps", best_of=random.choice([1, 3])),
        lambda: visitor.ask("challenge", name=random.choice([*NAMES, "bot.easy"]), **NIM),
        lambda: visitor.ask("invite", side="either", **NIM),
        lambda: visitor.ask("accept", code=random.choice(codes or [""])),
        lambda: visitor.ask("withdraw"),
        lambda: match and match.play(match.turn, choose_move(match.position, "easy", random)),
        *[lambda: match and match.resign(random.randrange(2))] * 2,
        *(visitor.drop, visitor.reload, visitor.open_tab, visitor.fall_silent),
        *[lambda: wait(server, visitors, random.choice([1, 5, 35]))] * 2,
    ]
    luck = random.random()
    if luck < 0.03:
        stop_and_start(server, visitors)
    elif luck < 0.06:
        server.restart()
    elif luck < 0.07 and server.director.running:
        trial.successResultOf(server.director.stop(1))
    else:
        random.choice(actions)()
    for each in visitors:
        each.read()


def settle(server, visitors):
    for visitor in visitors:
        visitor.come_back()
    results = None
    while results != (results := len(server.results())):  # A pause follows each result.
        wait(server, visitors, 2 * CHECK_SECONDS)


@pytest.fixture
def server(tmp_path):
    server = Server(tmp_path / "nimd.db")
    server.create(*NAMES, pairs=3, move_timeout=40)
    yield server
    server.finish()


@pytest.mark.parametrize("seed", range(12))
def test_nobody_is_left_in_the_dark(server, seed):
    random, visitors = Random(seed), [Visitor(server, name) for name in NAMES]
    for _ in range(8):
        for _ in range(random.randrange(1, 12)):
            act(server, visitors, random)
        settle(server, visitors)
        for visitor in visitors:
            visitor.check()


def test_entrants_whose_game_is_cut_short_by_a_stop_are_seated_again(server):
    visitors = [Visitor(server, name) for name in NAMES[:2]]
    for visitor in visitors:
        visitor.ask("enter", id=1)
    stop_and_start(server, visitors)
    settle(server, visitors)
    assert [*server.director.matches(1)]


@pytest.mark.parametrize("meanwhile", ["invite", "seek"])
def test_a_break_outlasts_a_stop_whatever_else_was_asked_for(server, meanwhile):
    ada = Visitor(server, "Ada")
    ada.ask("enter", id=1)
    ada.ask(meanwhile, side="either", board="heaps", best_of=1)
    stop_and_start(server, [ada])
    settle(server, [ada])
    assert [request["do"] for request in ada.you["again"]] == ["enter", meanwhile]
    assert ada.you["entry"]["paused"]


def test_a_link_that_was_sent_before_a_stop_works_after_it(server):
    ada, ben = visitors = [Visitor(server, name) for name in NAMES[:2]]
    ada.ask("invite", side="second", **NIM)
    code = ada.offers[0]["code"]
    stop_and_start(server, visitors)
    settle(server, visitors)
    ben.ask("accept", code=code)
    settle(server, visitors)
    assert server.games() == [("Ben", "Ada")]
