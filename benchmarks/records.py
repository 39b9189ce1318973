"""Measure a database of a thousand games against one of a million."""

import shlex
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from itertools import islice
from pathlib import Path
from random import Random
from urllib.request import ProxyHandler, build_opener

from benchmarks.servers import BIN, NIMD, serving
from nimd.core.result import Result
from nimd.games import Nim, Reason
from nimd.records import files, ledger

#: Games and names.
SIZES = [(1000, 100), (1_000_000, 100_000)]
ROUNDS = 7
MOVES = tuple((pile, 2 * pile + 1) for pile in range(5))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = [fill(Path(folder, f"{games}.db"), games, names) for games, names in SIZES]
        rounds = [[measure(path) for path in paths] for _ in range(ROUNDS)]
        print(f"{'games':22}" + "".join(f"{games:>10}" for games, _ in SIZES))
        for key in rounds[0][0]:
            medians = (
                statistics.median(run[key] for run in runs) for runs in zip(*rounds, strict=True)
            )
            print(f"{key:22}" + "".join(f"{median:10.1f}" for median in medians))


def fill(path: Path, games: int, names: int) -> Path:
    random = Random(1)

    def game(id: int) -> Result:
        first, second = (f"p{number}" for number in random.sample(range(names), 2))
        return Result(id, Nim(), (first, second), MOVES, id, id + 1, 0, Reason.LAST_STONE, None)

    with closing(files.open_to_write(str(path))) as db:
        db.execute("PRAGMA synchronous = OFF")
        db.execute("PRAGMA cache_size = -500000")
        results = map(game, ledger.reserve_ids(db, games))
        while batch := list(islice(results, ledger.MAX_AT_ONCE)):
            ledger.write(db, batch)
    return path


def measure(path: Path) -> dict[str, float]:
    figures = {"file, MiB": path.stat().st_size / 2**20}
    for words in ("leaderboard", "history p7"):
        command = [str(BIN / "nimd"), *words.split(), "--db", str(path)]
        figures[f"nimd {words}, ms"] = _milliseconds(subprocess.check_output, command)
    with serving(f"{NIMD} --web-port {{web}} --db {shlex.quote(str(path))}") as server:
        figures["start-up, ms"] = server.start_seconds * 1000
        fetch = build_opener(ProxyHandler({})).open
        for part in ("leaderboard", "history?name=p7"):
            address = f"http://127.0.0.1:{server.ports['web']}/api/{part}"
            figures[f"api {part.partition('?')[0]}, ms"] = _milliseconds(fetch, address)
        figures["daemon, MiB"] = server.kib() / 1024
    return figures


def _milliseconds(action: Callable[..., object], argument: object) -> float:
    began = time.perf_counter()
    action(argument)
    return (time.perf_counter() - began) * 1000


if __name__ == "__main__":
    main()
