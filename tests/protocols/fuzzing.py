"""The ports' targets for `tests.fuzz`, and an input to start each from.

Two clients take turns at each NUL NUL in the input. Nothing may raise or be left behind, and where
the bytes go to a parser, splitting them must not change what it finds.
"""

from functools import partial

from nimd.protocols.hello import codec as hello
from nimd.protocols.ngp import codec as ngp
from nimd.protocols.nim3 import codec as nim3
from nimd.protocols.ttt import codec as ttt
from nimd.tournaments.plan import Plan
from nimd.web.play.sessions import RESUME_SECONDS
from tests.protocols.parsing import outcome
from tests.web.pages import KEY, Page, Site, opening
from tests.world import World, greeting

PARSERS = {
    "ngp": [ngp.parse_from_client, ngp.parse_from_server],
    "nim3": [nim3.parse_request, nim3.parse_response],
    "hello": [hello.parse_greeting, hello.parse_move, hello.parse_from_server],
    "ttt": [ttt.parse],
    "http": [],
    "browser": [],
}
SEEDS = {
    "ngp": b"0|09|MOVE|4|2|\0\x000|18|FAIL|31 Impatient|0|18|OVER|2|0 0 0 0 0||0|09|OPEN|Ada|",
    "nim3": b"REMOVE 1 2 NIM/3.0\r\nContent-Length: 1\r\n\r\nx\0\0RESIGN NIM/3\n\nTOP NIM/3\n\n"
    b"PLAY bot.easy 3 NIM/3\n\nOBSERVE 1 NIM/3\n\nWHO NIM/3\n\nNIM/3.0 200 OK\n\n",
    "hello": b"1\n2\n\0\0quit\nHELLO ada\n200 ben\nOOO\nO\n\n",
    "ttt": b"MOVE|6|X|1,2|\0\0DRAW|2|S|\0\0DRAW|2|R|RSGN|0|MOVD|16|X|1,2|.X.......|",
    "http": b"GET /api/history?name=a&limit=1&before=2&since=2026-09-01 HTTP/1.0\r\n"
    b"If-None-Match: x\r\n\r\n\0\0"
    + opening(("Origin", "http://nim.example:8080"))[1]
    + b"\x81\x8e\1\1\1\1z#en#;#mnccx#|",
    "browser": b"\0\0".join(
        b"""
        {"do":"here"} {"do":"here"}
        {"do":"seek","board":"nim","best_of":1}
        {"do":"challenge","name":"Ada","board":"tictactoe","best_of":3,"side":"either"}
        {"do":"accept","code":"CODE"} {"do":"here","number":99}
        {"do":"here","number":99} {"do":"offer"} {"do":"answer","accept":true}
        {"do":"move","first":1,"second":1,"game":2,"played":0} DROP {"do":"watch","id":2}
        {"do":"resume","token":"TOKEN","if_away":true} {"do":"resign"} {"do":"rematch"}
        {"do":"decline","code":"CODE"}
        {"do":"invite","board":"misere","best_of":1,"side":"second","code":"0123456789abcdef"}
        {"do":"invitation","code":"CODE"} {"do":"lobby"}
        {"do":"key","key":"KEY","if_away":true} {"do":"enter","id":1} {"do":"tournament","id":1}
        {"do":"entries","name":"Ada"} {"do":"enter","id":1,"paused":true} {"do":"qr","text":"x"}
        {"do":"last_refusal","id":1} WAIT {"do":"resign"}
        {"do":"leave"} {"do":"practise","game":"tictactoe","position":"X........"}
        {"do":"guest"} {"do":"unwatch"}
        {"do":"challenge","name":"bot.easy","board":"heaps","best_of":1,"first":0,"second":1}
        {"do":"join","name":"x","token":"TOKEN"} {"do":"withdraw"} {"do":"sign_out","token":"TOKEN"}
        """.replace(b"KEY", KEY.encode()).split()
    ),
}


def frame(data):
    size = bytes([128 + len(data)]) if len(data) < 126 else b"\xfe" + len(data).to_bytes(2)
    return b"\x81" + size + bytes(4) + data


def site():
    world = Site(move_timeout=20)
    world.claim("Cy")
    world.run(world.director.create(Plan("Cup", roster=("Ada", "Cy"), game="tictactoe")))
    return world


class Browser:
    """A page. DROP reconnects it, and WAIT lets its timers run out.

    CODE and TOKEN stand for secrets that no fuzzer could guess.
    """

    def __init__(self, world, name):
        self.world, self.page = world, Page(world, name)
        self.token = self.page.token.encode()

    def send(self, data):
        if data == b"DROP":
            self.page.client.leave()
            self.page = Page(self.world)
        elif data == b"WAIT":
            self.world.clock.advance(RESUME_SECONDS)
        else:
            code = next((offer.code for offer in self.world.factories["web"].offers), "")
            data = data.replace(b"CODE", code.encode()).replace(b"TOKEN", self.token)
            self.page.client.send(frame(data))
            self.page.wait_out_throttle()


def senders(world, target):
    if target == "browser":
        return [Browser(world, name).send for name in ("Ada", "Ben")]
    if target == "http":
        return [world.connect("web").send for _ in range(2)]
    return [world.connect(target).send(greeting(target, name)).send for name in ("Ada", "Ben")]


def run(target, data):
    for parse in PARSERS[target]:
        cut = data[-1] % len(data) if data else 0
        assert outcome(parse, [data]) == outcome(parse, [data[:cut], data[cut:]])
    world = site() if target in ("http", "browser") else World(move_timeout=20)
    sends = senders(world, target)
    for turn, piece in enumerate(data.split(b"\0\0")):
        sends[turn % 2](piece)
        world.clock.advance(0.1)
    for client in world.clients:
        client.leave()
    world.clock.advance(60)
    world.finish()


TARGETS = {target: partial(run, target) for target in PARSERS}
