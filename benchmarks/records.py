"""Measure a database of a thousand games against ones of a million and ten million.

Filling them takes about ten minutes and 2 GiB. Give other numbers of games to measure those.
"""

import shlex
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from itertools import count
from pathlib import Path
from random import Random
from urllib.request import ProxyHandler, build_opener

from benchmarks.servers import BIN, NIMD, serving
from benchmarks.tournament import round_robin
from nimd.core.result import Result
from nimd.games import Nim, Reason
from nimd.records.sqlite import files, schema
from nimd.records.tables import name_search, queries, writing

SIZES = [1000, 1_000_000, 10_000_000]
GAMES_A_NAME = 10
ROUNDS = 7
MOVES = tuple((pile, 2 * pile + 1) for pile in range(5))

#: Version 1's rows, made by SQLite because that is many times quicker. The ratings are made up.
FILL = """
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {games})
INSERT INTO games SELECT i, i, 'nim', 'p' || (i % {names}),
    'p' || ((i + 1 + i * 7919 / 13 % ({names} - 1)) % {names}),
    '1 3 5 7 9', '0,1 1,3 2,5 3,7 4,9', i, i + 1, 0, 'last-stone', NULL FROM n;
INSERT INTO seats SELECT first, game, seq, 1.0 FROM games
    UNION ALL SELECT second, game, seq, 1.0 FROM games ORDER BY 1, 3;
INSERT INTO standings SELECT game, name, sum(seq) * 7919 % 100003 / 3000.0, 25, 8, count(*), 0, 0
    FROM seats GROUP BY name;
UPDATE ids SET next = {games} + 1;
"""

_ids = count(2**40)


def main() -> None:
    sizes = [*map(int, sys.argv[1:])] or SIZES
    with tempfile.TemporaryDirectory() as folder:
        paths = [fill(Path(folder, f"{games}.db"), games) for games in sizes]
        _print_row("games", sizes, ",")
        _print_row("migration, s", [_milliseconds(migrate, path) / 1000 for path in paths])
        rounds = [[*map(measure, paths, sizes)] for _ in range(ROUNDS)]
    for key in rounds[0][0]:
        by_size = zip(*rounds, strict=True)
        _print_row(key, [statistics.median(run[key] for run in runs) for runs in by_size])


def fill(path: Path, games: int) -> Path:
    with closing(sqlite3.connect(path)) as db:
        db.executescript(
            f"PRAGMA page_size = {files.PAGE_BYTES}; PRAGMA journal_mode = OFF;"
            f" PRAGMA application_id = {schema.APPLICATION_ID}; PRAGMA user_version = 1;"
            + ";".join(schema.MIGRATIONS[0])
        )
        db.executescript(FILL.format(games=games, names=games // GAMES_A_NAME))
    return path


def migrate(path: Path) -> None:
    files.open_to_write(str(path)).close()


def measure(path: Path, games: int) -> dict[str, float]:
    figures = {"file, MiB": path.stat().st_size / 2**20}
    for words in ("leaderboard", "history p7"):
        command = [str(BIN / "nimd"), *words.split(), "--db", str(path)]
        figures[f"nimd {words}, ms"] = _milliseconds(subprocess.check_output, command)
    with serving(f"{NIMD} --web-port {{web}} --db {shlex.quote(str(path))}") as server:
        figures["start-up, ms"] = server.start_seconds * 1000
        fetch = build_opener(ProxyHandler({})).open
        for part in ("leaderboard", "leaderboard?by=accuracy", "history?name=p7", "players/p7"):
            address = f"http://127.0.0.1:{server.ports['web']}/api/{part}"
            figures[f"api {part}, ms"] = _milliseconds(fetch, address)
        figures["daemon, MiB"] = server.kib() / 1024
        figures["round robin of 30, ms"] = sum(round_robin(server, path, 30)) * 1000
    with closing(files.open_to_write(str(path))) as db:
        return figures | _queries(db, games) | _storing(db, games // GAMES_A_NAME)


def _queries(db: sqlite3.Connection, games: int) -> dict[str, float]:
    [middling] = queries.leaderboard(db, "nim", 1, games // GAMES_A_NAME // 2)
    work: dict[str, Callable[[], object]] = {
        "history since": lambda: queries.history(db, None, None, 20, since=games - 5),
        "rating change": lambda: queries.rating_changes(db, games // 2),
        "similar names": lambda: name_search.similar_names(db, "P7"),
        "a middling rank": lambda: queries.rank(db, "nim", middling.name),
        "search": lambda: queries.leaderboard_page(db, "nim", 20, search=middling.name),
    }
    return {f"{name}, ms": _milliseconds(query) for name, query in work.items()}


def _storing(db: sqlite3.Connection, names: int) -> dict[str, float]:
    """Processor time a result, in commits of one and of as many as there can be."""
    random, figures = Random(next(_ids)), {}

    def game(id: int) -> Result:
        first, second = (f"p{number}" for number in random.sample(range(names), 2))
        return Result(id, Nim(), (first, second), MOVES, 0, 1, 0, Reason.LAST_STONE, None)

    for size in (1, writing.MAX_BATCH):
        batches = [[game(next(_ids)) for _ in range(size)] for _ in range(120 // size)]
        began = time.process_time()
        for batch in batches:
            writing.write(db, batch)
        figures[f"storing by {size}, µs"] = (time.process_time() - began) / 120 * 1e6
    return figures


def _milliseconds(action: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    action(*arguments)
    return (time.perf_counter() - began) * 1000


def _print_row(title: str, figures: list[float] | list[int], style: str = ".1f") -> None:
    print(f"{title:32}" + "".join(f"{figure:12{style}}" for figure in figures), flush=True)


if __name__ == "__main__":
    main()
