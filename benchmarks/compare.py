"""Measure NGP servers side by side, taking turns, and print each one's medians.

nimd and the floor (ngpfloor.c) always run. Needs a C compiler.

`share` is a server's rate over the floor's in the same round, and `times` is the same for processor
time. With --against, `vs_COMMIT` is the same over that commit's, with its lowest and highest round.
"""

import argparse
import json
import os
import selectors
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from wsproto import ConnectionType, WSConnection, events

from benchmarks import players
from benchmarks.servers import NIMD, Server, nimd_at, serving


class Work(NamedTuple):
    games: int
    #: Eight keep a server with a listen backlog of 10 from being measured on SYN retries.
    handshakes: int
    mode: str
    #: How many times longer than the others it runs.
    length: int = 1
    #: The cores for the server and the load. One game's rate depends on little but whether they
    #: share one, which the scheduler would otherwise decide anew for each run.
    cores: tuple[int, int] | None = None


WORK = {
    "long": Work(200, 8, "long"),
    "short": Work(200, 8, "short"),
    "single": Work(1, 8, "long", cores=(0, -1)),
    "one-core": Work(1, 8, "long", cores=(0, 0)),
    "crowd": Work(2000, 500, "long"),
    "hold": Work(900, 8, "hold"),
    "hold-x10": Work(9000, 8, "hold", 4),
    "paced": Work(100, 1, "paced"),
}
#: `paced` is a busy class: a move about this often, with the server idle in between.
PACE_SECONDS = 0.002
#: `long` is also run with this many spectators on the lobby page.
SPECTATORS = 200
#: The figures that are divided by the floor's, and the name of each ratio.
RATIOS = {"moves/s": "share", "cpu_us/move": "times"}

#: What one server did in one round.
Run = dict[str, float]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("servers", nargs="*", metavar="NAME=COMMAND", help="{port} is filled in")
    parser.add_argument("--against", metavar="COMMIT", help="also run nimd as of this commit")
    parser.add_argument("--work", default=",".join(WORK), help="default: %(default)s")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=4)
    options = parser.parse_args()
    faults = 0.0
    with tempfile.TemporaryDirectory() as built:
        for name in ("ngpload", "ngpfloor"):
            source = Path(__file__).with_name(f"{name}.c")
            subprocess.run(["cc", "-O2", source, "-o", f"{built}/{name}"], check=True)
        servers = {"floor": f"{built}/ngpfloor {{port}}", "nimd": NIMD}
        if options.against:
            servers[options.against] = nimd_at(options.against, Path(built, "earlier"))
        servers.update(server.split("=", 1) for server in options.servers)
        for work in options.work.split(","):
            watched = {"watched": f"{NIMD} --web-port {{web}}"} if work == "long" else {}
            runs: dict[str, list[Run]] = defaultdict(list)
            for _ in range(options.rounds):
                for name, command in (servers | watched).items():
                    run = measure(f"{built}/ngpload", command, WORK[work], options.seconds)
                    runs[name].append(run)
                    faults += run["faults"] if name != "floor" else 0
            for name in runs:
                print(f"{work:9}{name:8} {summarize(runs, name, options.against)}", flush=True)
    return int(faults > 0)


def summarize(runs: dict[str, list[Run]], name: str, against: str | None) -> str:
    """One server's medians, and how it did against the others in the same rounds."""
    rounds = runs[name]
    figures = {key: statistics.median(run[key] for run in rounds) for key in rounds[0]}
    figures["faults"] = sum(run["faults"] for run in rounds)
    comparison = ""
    for key in figures.keys() & RATIOS:
        figures[RATIOS[key]] = statistics.median(_ratios(rounds, runs["floor"], key))
        if against and name != against:
            ratios = _ratios(rounds, runs[against], key)
            median, low, high = statistics.median(ratios), min(ratios), max(ratios)
            comparison = f"vs_{against} {median:.2f} ({low:.2f} to {high:.2f})"
    columns = [f"{key} {round(value, 2):<7g}" for key, value in figures.items()]
    return "  ".join([*columns, comparison]).rstrip()


def _ratios(ours: list[Run], theirs: list[Run], key: str) -> list[float]:
    return [our[key] / their[key] for our, their in zip(ours, theirs, strict=True)]


def measure(loader: str, command: str, work: Work, seconds: float) -> Run:
    seconds *= work.length
    with serving(command) as server, ExitStack() as stack:
        if work.mode == "paced":
            return _pace(server, stack, work.games)
        spectators = stack.enter_context(selectors.DefaultSelector())
        for _ in range(SPECTATORS if "{web}" in command else 0):
            spectators.register(stack.enter_context(_spectator(server)), selectors.EVENT_READ)
        idle = server.kib()
        arguments = (server.ports["ngp"], work.games, work.handshakes, seconds, work.mode)
        with subprocess.Popen([loader, *map(str, arguments)], stdout=subprocess.PIPE) as load:
            for pid, core in zip((server.pid, load.pid), work.cores or (), strict=False):
                os.sched_setaffinity(pid, [sorted(os.sched_getaffinity(0))[core]])
            dropped = _watch(spectators, seconds * 0.9)
            busy = server.kib() if work.mode == "hold" else idle
            seen = json.loads(load.communicate()[0])
    faults = {"faults": seen["wrong"] + seen["dropped"] + dropped}
    if work.mode == "hold":
        memory = {"idle_MiB": idle / 1024, "KiB/game": (busy - idle) / max(seen["started"], 1)}
        return {"held": seen["started"], **memory, "start_s": server.start_seconds, **faults}
    latency = {key: seen[key] for key in ("p50_ms", "p99_ms")}
    rates = {f"{what}/s": round(seen[what] / seconds) for what in ("games", "moves")}
    return {**rates, **latency, **faults}


def _pace(server: Server, stack: ExitStack, count: int) -> Run:
    games = [players.seat(stack, server.ports["ngp"], number) for number in range(count)]
    piles, faults, before = [3] * 7 + [4] * 9, 0, server.cpu_seconds()
    for turn, pile in enumerate(piles):
        for game in games:
            players.say(game[turn % 2], b"MOVE|%d|1|" % pile)
            faults += sum(not players.hear(player).startswith(b"PLAY|") for player in game)
            time.sleep(PACE_SECONDS)
    used = server.cpu_seconds() - before
    return {"cpu_us/move": used * 1e6 / len(piles) / count, "faults": faults}


def _spectator(server: Server) -> socket.socket:
    page = socket.create_connection(("127.0.0.1", server.ports["web"]))
    page.sendall(WSConnection(ConnectionType.CLIENT).send(events.Request("localhost", "/live")))
    if b" 101 " not in page.recv(65536):
        sys.exit("a spectator was refused")
    return page


def _watch(spectators: selectors.BaseSelector, seconds: float) -> int:
    """Read what spectators are sent, and return how many were dropped."""
    dropped, deadline = 0, time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0:
        for key, _ in spectators.select(left):
            assert isinstance(key.fileobj, socket.socket)
            if not key.fileobj.recv(65536):
                spectators.unregister(key.fileobj)
                dropped += 1
    return dropped


if __name__ == "__main__":
    sys.exit(main())
