"""The pause that players see at a restart.

Every game makes a move during the gap. The time runs from the signal to the last of the answers.
"""

import argparse
import signal
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

from benchmarks import players
from benchmarks.manager import Manager
from benchmarks.servers import BIN, raise_file_limit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--games", default="2000,9000", help="default: %(default)s")
    parser.add_argument("--rounds", type=int, default=5, choices=range(1, 10))
    options = parser.parse_args()
    raise_file_limit()
    for count in map(int, options.games.split(",")):
        pauses = measure(count, options.rounds)
        print(f"restart  {count} games  median {statistics.median(pauses):.2f} s", end="  ")
        print(f"longest {max(pauses):.2f} s", flush=True)


def measure(count: int, rounds: int) -> list[float]:
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        manager = stack.enter_context(closing(Manager(folder)))
        log = stack.enter_context(Path(folder, "log").open("wb"))
        serve = [str(BIN / "nimd"), "serve", f"--db={folder}/db", "--move-timeout=300"]

        def start() -> subprocess.Popen[bytes]:
            command, how = manager.activation([*serve, *manager.port_options])
            daemon: subprocess.Popen[bytes] = subprocess.Popen(command, stdout=log, **how)
            stack.callback(daemon.wait)
            stack.callback(daemon.kill)
            return daemon

        def start_after(old: subprocess.Popen[bytes]) -> subprocess.Popen[bytes]:
            old.wait(60)
            return start()

        daemon, pauses = start(), []
        games = [players.seat(stack, manager.ports["ngp"], number) for number in range(count)]
        pool = stack.enter_context(ThreadPoolExecutor(1))
        for turn in range(rounds):
            began = time.monotonic()
            daemon.send_signal(signal.SIGUSR2)
            starting = pool.submit(start_after, daemon)
            _await_gap(manager)
            for game in games:
                players.say(game[turn % 2], b"MOVE|4|1|")
            if not all(players.hear(one).startswith(b"PLAY|") for game in games for one in game):
                raise SystemExit("a game did not go on")
            pauses.append(time.monotonic() - began)
            daemon = starting.result()
        return pauses


def _await_gap(manager: Manager) -> None:
    """The daemon stops taking moves some 20 ms after it has said this."""
    manager.await_notice(b"STATUS=Handing over")
    time.sleep(0.1)


if __name__ == "__main__":
    main()
