"""The pause that players see at a restart.

Every game makes a move during the gap. The time runs from the signal to the last of the answers.
"""

import argparse
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from benchmarks import players
from benchmarks.unit import Unit

#: By this long after the signal, the old process has stopped taking moves.
GAP_SECONDS = 0.1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--games", default="2000,9000", help="default: %(default)s")
    parser.add_argument("--rounds", type=int, default=5, choices=range(1, 10))
    options = parser.parse_args()
    for count in map(int, options.games.split(",")):
        pauses = measure(count, options.rounds)
        print(f"restart  {count} games  median {statistics.median(pauses):.2f} s", end="  ")
        print(f"longest {max(pauses):.2f} s", flush=True)


def measure(count: int, rounds: int) -> list[float]:
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        unit = stack.enter_context(Unit(folder, f"--db={folder}/db", "--move-timeout=300"))
        games = [players.seat(stack, unit.server.ports["ngp"], number) for number in range(count)]
        pool, pauses = stack.enter_context(ThreadPoolExecutor(1)), []
        for turn in range(rounds):
            began = time.monotonic()
            restarting = pool.submit(unit.restart)
            time.sleep(GAP_SECONDS)
            for game in games:
                players.say(game[turn % 2], b"MOVE|4|1|")
            if not all(players.hear(one).startswith(b"PLAY|") for game in games for one in game):
                raise SystemExit("a game did not go on")
            pauses.append(time.monotonic() - began)
            restarting.result()
        return pauses


if __name__ == "__main__":
    main()
