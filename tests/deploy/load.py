"""Players on every port, who keep playing while a scenario does something to the daemon."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial

from tests.daemons import SHORT_GAME, Peer, pair
from tests.deploy.container import PORTS

#: Before each move, so that whatever happens to the daemon finds games in play.
THINK_SECONDS = 0.02


@contextmanager
def meanwhile(step):
    """Call `step(number)` over and over in a thread, and raise whatever it raises."""
    done = threading.Event()

    def repeat():
        for number in itertools.takewhile(lambda _: not done.is_set(), itertools.count()):
            step(number)

    with ThreadPoolExecutor(1) as pool:
        repeating = pool.submit(repeat)
        try:
            yield
        finally:
            done.set()
        repeating.result()


class Load:
    """One visit after another on each port, and what the visitors were told."""

    def __init__(self):
        #: The winner of each game that was played to its end. No name is used twice.
        self.winners = []
        #: Why each other visit ended, with the last bytes that it was sent.
        self.interrupted = []

    @contextmanager
    def running(self):
        with ExitStack() as threads:
            for protocol in VISITS:
                threads.enter_context(meanwhile(partial(self._visit, protocol)))
            yield self

    def _visit(self, protocol, number):
        with ExitStack() as peers:

            def connect():
                return peers.enter_context(closing(Peer.to(PORTS[protocol])))

            try:
                winner = VISITS[protocol](connect, *(f"{protocol}_{number}{end}" for end in "ab"))
            except ConnectionError as error:
                self.interrupted.append(f"{protocol}: {error}")
            else:
                self.winners += [winner] if winner else []


def _move(peers, number, move, *answers):
    """Each peer's next bytes must be its answer, or the only one."""
    time.sleep(THINK_SECONDS)
    peers[number % 2].send(move)
    for peer, answer in zip(peers, itertools.cycle(answers)):
        peer.expect(rb"\A" + answer)


def _ngp(connect, first, second):
    peers = pair(connect, first, second)
    for number, move in enumerate(SHORT_GAME[:-1]):
        _move(peers, number, move, rb"0\|17\|PLAY\|%d\|[\d ]{9}\|" % (2 - number % 2))
    _move(peers, 0, SHORT_GAME[-1], rb"0\|18\|OVER\|1\|0 0 0 0 0\|\|")
    return first


def _hello(connect, first, second):
    peers = [connect().send(f"HELLO {first}\n".encode())]
    peers[0].expect(rb"\A100\n")
    peers.append(connect().send(f"HELLO {second}\n".encode()))
    for peer in peers:
        peer.expect(rb"\A200 \w+\nOOO\nOOOO\nOOOOO\n")
    _move(peers, 0, b"1\n3\n", b"0\n\nOOOO\nOOOOO\n")
    _move(peers, 1, b"2\n4\n", b"0\n\n\nOOOOO\n")
    _move(peers, 2, b"3\n5\n", b"1\n\n\n\n")
    return first


def _ttt(connect, first, second):
    peers = []
    for name in (first, second):
        peers.append(connect().send(f"PLAY|{len(name) + 1}|{name}|".encode()))
        peers[-1].expect(rb"\AWAIT\|0\|")
    for peer in peers:
        peer.expect(rb"\ABEGN\|\d+\|.\|\w+\|")
    for number, move in enumerate([b"X|1,1|", b"O|2,1|", b"X|1,2|", b"O|2,2|"]):
        _move(peers, number, b"MOVE|6|" + move, rb"MOVD\|16\|.{16}")
    _move(peers, 0, b"MOVE|6|X|1,3|", rb"OVER\|\d+\|W\|", rb"OVER\|\d+\|L\|")
    return first


def _nim3(connect, first, second):
    def ask(peer, request, status):
        peer.send(f"{request} NIM/3.0\r\n\r\n".encode())
        head = peer.expect(rb"NIM/3.0 %d .*?Length: (\d+)\r\n\r\n" % status)
        return peer.expect(b".{%d}" % int(head[1]))[0].decode()

    names, peers = (first, second), [connect(), connect()]
    for name, peer in zip(names, peers, strict=True):
        ask(peer, f"LOGIN {name}", 201)
    sizes = ask(peers[0], f"PLAY {second}", 203).split("size")[1].splitlines()[0].split()
    for number, size in enumerate(sizes):
        time.sleep(THINK_SECONDS)
        status = 204 if number == len(sizes) - 1 else 200
        ask(peers[number % 2], f"REMOVE {size} {number + 1}", status)
    return names[number % 2]


def _web(connect, *names):
    time.sleep(THINK_SECONDS)
    connect().send(b"GET /api/games HTTP/1.0\r\n\r\n").expect(rb"\AHTTP/1.1 200 ")


VISITS = {"ngp": _ngp, "nim3": _nim3, "hello": _hello, "ttt": _ttt, "web": _web}
