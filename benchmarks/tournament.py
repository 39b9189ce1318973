"""Time a round robin of one pair each among one-game bots that reconnect in a loop.

With --memory, measure a start with the largest round robins running, in which everyone has met.
"""

import argparse
import json
import selectors
import shlex
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from functools import cache
from pathlib import Path

from benchmarks.servers import BIN, NIMD, Server, serving
from nimd.games import Nim
from nimd.records.sqlite import files
from nimd.records.tables import tournaments
from nimd.tournaments.formats.round_robin import RoundRobin
from nimd.tournaments.plan import Plan

#: The run is given up once no bot has heard anything for this long.
SILENCE_SECONDS = 30


class Bot:
    """A perfect player with a new connection for every game, as in a shell loop."""

    def __init__(self, name: str, games: int, port: int, selector: selectors.BaseSelector) -> None:
        self.name, self.games_left = name, games
        self._port, self._selector = port, selector
        self._connect()

    def _connect(self) -> None:
        self._socket = socket.socket()
        self._socket.connect(("127.0.0.1", self._port))
        self._socket.sendall(frame(f"OPEN|{self.name}|"))
        self._selector.register(self._socket, selectors.EVENT_READ, self)
        self._unread, self._number = b"", b""

    def read(self) -> None:
        if not (data := self._socket.recv(4096)):
            sys.exit(f"{self.name} was dropped")
        self._unread += data
        while len(self._unread) >= 5 and len(self._unread) >= (end := 5 + int(self._unread[2:4])):
            message, self._unread = self._unread[5:end], self._unread[end:]
            self._hear(*message.split(b"|"))

    def _hear(self, kind: bytes, *fields: bytes) -> None:
        if kind == b"PLAY":
            if fields[0] == self._number:
                self._socket.sendall(best_move(fields[1]))
        elif kind == b"NAME":
            self._number = fields[0]
        elif kind == b"OVER" and not fields[2]:
            self._selector.unregister(self._socket)
            self._socket.close()
            self.games_left -= 1
            if self.games_left:
                self._connect()
        elif kind != b"WAIT":
            sys.exit(f"{self.name} was sent {kind!r} {fields}")


def frame(body: str) -> bytes:
    return f"0|{len(body):02}|{body}".encode()


@cache
def best_move(board: bytes) -> bytes:
    pile, count = Nim.parse(board.decode()).best_moves()[0]
    return frame(f"MOVE|{pile}|{count}|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bots", type=int, default=200, help="default: 200")
    parser.add_argument("--memory", type=int, metavar="N", help="load N round robins instead")
    options = parser.parse_args()
    if options.memory:
        measure_memory(options.memory)
    else:
        measure_speed(options.bots)


def measure_memory(count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        database = Path(folder, "results.db")
        write_round_robins(database, count)
        began = time.monotonic()
        with serving(f"{NIMD} --db {shlex.quote(str(database))}") as server:
            while "is ready" not in (log := server.log.read_text()):
                if time.monotonic() > began + SILENCE_SECONDS:
                    sys.exit(f"the daemon did not start:\n{log}")
                time.sleep(0.05)
            seconds = server.cpu_seconds()
            if log.count("goes on") != count:
                sys.exit(f"the tournaments were not loaded:\n{log}")
            time.sleep(2)  # Long enough to save each of them.
            status = Path(f"/proc/{server.pid}/status").read_text()
    peak, now = (int(status.split(key)[1].split()[0]) / 1024 for key in ("VmHWM:", "VmRSS:"))
    print(f"{count} round robins of {RoundRobin.max_entrants}: {seconds:.1f} s of processor time")
    print(f"resident: {peak:.0f} MiB to start, {now:.0f} MiB to run")


def write_round_robins(database: Path, count: int) -> None:
    """In each, any two entrants have played the first of their two pairs."""
    size = RoundRobin.max_entrants
    with closing(files.open_to_write(str(database))) as db, db:
        db.execute("BEGIN")
        for number in range(count):
            names = [f"bot{number}-{each}" for each in range(size)]
            id = tournaments.create(db, Plan("Benchmark", roster=names, pairs=2).check(), names)
            db.execute(
                "INSERT INTO scores SELECT ?1, one.number, other.number, 2, 1, 1, 0, 9, 9, ?2"
                " FROM entrants AS one JOIN entrants AS other USING (tournament)"
                " WHERE tournament = ?1 AND one.number != other.number",
                [id, time.time()],
            )
            db.execute("UPDATE tournaments SET games = ? WHERE id = ?", [size * (size - 1), id])


def measure_speed(bots: int) -> None:
    with serving(f"{NIMD} --db results.db") as server:
        idle = server.cpu_seconds()
        quarters = round_robin(server, server.log.with_name("results.db"), bots)
        busy = server.cpu_seconds() - idle
        mebibytes = server.kib() / 1024
    games = bots * (bots - 1)
    print(f"{bots} bots, {games:,} games: {sum(quarters):.1f} s")
    print(f"the daemon: {busy:.1f} s of processor time, {mebibytes:.0f} MiB")
    rates = (f"{games / len(quarters) / took:,.0f}" for took in quarters)
    print(f"games a second in each quarter: {', '.join(rates)}")


def round_robin(server: Server, database: Path, bots: int) -> list[float]:
    """Run one, check its standings, and return the seconds that each quarter of it took."""
    names = [f"bot{number}" for number in range(bots)]
    started = tournament(database, "start", "Benchmark", "--roster", "-", roster="\n".join(names))
    quarters = play(names, 2 * (bots - 1), server.ports["ngp"])
    report = json.loads(tournament(database, "show", started.split()[0], "--json"))
    # Between perfect players, the first mover wins every game.
    points = {row["points"] for row in report["standings"]}
    if report["state"] != "finished" or points != {bots - 1}:
        sys.exit(f"the standings are wrong: {report['state']}, {report['standings'][:3]}")
    return quarters


def tournament(database: Path, *arguments: str, roster: str = "") -> str:
    command = [str(BIN / "nimd"), "tournament", *arguments, "--db", str(database)]
    done = subprocess.run(command, input=roster, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def play(names: list[str], each: int, port: int) -> list[float]:
    selector, quarters = selectors.DefaultSelector(), []
    bots = [Bot(name, each, port, selector) for name in names]
    for quarters_left in (3, 2, 1, 0):
        began = time.monotonic()
        while sum(bot.games_left for bot in bots) > len(bots) * each * quarters_left / 4:
            if not (ready := selector.select(SILENCE_SECONDS)):
                sys.exit("the tournament has stalled")
            for key, _ in ready:
                key.data.read()
        quarters.append(time.monotonic() - began)
    return quarters


if __name__ == "__main__":
    main()
