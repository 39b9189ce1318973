"""Honest games and an arena among vandals: through restarts, a locked database and a full disk.

Afterwards every honest game must be stored as it was told, and the daemon must be as it began.
"""

import os
import re
import resource
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, build_opener

from twisted.internet import task
from twisted.internet.defer import ensureDeferred, gatherResults
from twisted.internet.threads import deferToThread

from benchmarks.browser import HOST
from benchmarks.crowd import Crowd, Role
from benchmarks.host import ENTRANTS, Host
from benchmarks.servers import Server
from benchmarks.unit import Unit
from nimd.protocols.client import ClientError
from nimd.records.sqlite import files
from nimd.records.tables import queries

PHASE_SECONDS = 15
#: Longer than a browser's time to resume, and than any close but HELLO's, whose clients hang up.
SETTLE_SECONDS = 45
MEMORY_CAP = 256 * 2**20
#: Caches and dormant browser sessions fill up to their limits, and Python keeps some freed pages.
MAX_GROWTH_MIB = 8
DISK = "size=96m"
OWN_MOUNTS = ["unshare", "--map-root-user", "--mount"]


def main() -> None:
    mount = ["mount", "-t", "tmpfs", "-o", DISK, "soak"]
    with tempfile.TemporaryDirectory() as folder:
        if "--own-mounts" in sys.argv:
            subprocess.run([*mount, folder], check=True)
        elif _works([*OWN_MOUNTS, *mount, folder]):
            again = [*OWN_MOUNTS, sys.executable, "-m", "benchmarks.soak", "--own-mounts"]
            sys.exit(subprocess.call(again))
        else:
            print("No small filesystem can be mounted here, so a file size limit stands in.")
        db = Path(folder, "soak.db")
        try:
            with (
                tempfile.TemporaryDirectory() as own,
                Unit(own, "--bot-after=2", f"--db={db}") as unit,
            ):
                task.react(soak, [unit, db])
        finally:
            if os.path.ismount(folder):
                subprocess.run(["umount", "--lazy", folder], check=True)


async def soak(reactor: Any, unit: Unit, db: Path) -> None:
    crowd, host, fresh = Crowd(reactor, unit.server.ports), Host(db), _state(unit.server)
    host.open_arena()
    entrants = [partial(crowd.entrant, name, host.keys[name]) for name in ENTRANTS]
    everyone: list[Role] = [*crowd.roles(), *entrants, lambda: deferToThread(host.do_chores)]

    async def restart() -> None:
        await task.deferLater(reactor, 1)
        await deferToThread(unit.restart)

    async def phase(title: str, trouble: AbstractContextManager[object], *more: Role) -> None:
        before, crowd.leaving = len(crowd.told), False
        reactor.callLater(PHASE_SECONDS, setattr, crowd, "leaving", True)

        async def repeat(role: Role) -> None:
            while not crowd.leaving:
                try:
                    await role()
                except ClientError as error:
                    crowd.wrong.append(f"{title}: {error}")

        with trouble:
            roles = [ensureDeferred(repeat(role)) for role in (*everyone, *more)]
            await gatherResults(roles, consumeErrors=True).addTimeout(6 * PHASE_SECONDS, reactor)
        await task.deferLater(reactor, 2)
        print(f"{title}: {len(crowd.told) - before} honest players finished", flush=True)

    await phase("restarting", nullcontext(), restart)
    server = unit.server
    resource.prlimit(server.pid, resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    await phase("warming up", nullcontext())
    warm = server.own_kib() / 1024
    await phase("database locked", _locked(db))
    await phase("disk full", _full(db, server))
    await phase("all well again", nullcontext())
    standings = {row["name"]: row["points"] for row in host.close_arena()}
    deadline = reactor.seconds() + SETTLE_SECONDS
    while (last := _state(server)) != fresh and reactor.seconds() < deadline:
        await task.deferLater(reactor, 1)
    memory, log = server.own_kib() / 1024, server.log.read_text()
    print(f"{crowd.vandals} pairs of vandals; memory {warm:.1f} MiB warm, {memory:.1f} MiB now")
    print(f"{log.count('took up')} restarts; {crowd.points.total()} games in the arena")
    print(f"at the start: {fresh}\nat the end:   {last}")
    checks = {
        "every honest game ended rightly": not crowd.wrong,
        "every honest game is stored as it was told": _stored(db, crowd.told),
        "the standings are what the entrants were told": standings == crowd.points,
        "the host's commands worked, or said why not": host.chores_done and not host.wrong,
        "no key is in the log": not any(key in log for key in host.keys.values()),
        "every restart was a hand-over": "took up" in log and "cannot hand over" not in log,
        "both troubles were met and passed": log.count("being stored again") >= 2,
        "no bug was logged": "Traceback" not in log,
        "descriptors, names and timers are back": last == fresh,
        "memory is back": memory < warm + MAX_GROWTH_MIB,
    }
    for claim, held in checks.items():
        print("ok  " if held else "FAIL", claim)
    if not all(checks.values()):
        errors = re.findall(r"(?m)^<[23]>.*", log)
        sys.exit("\n".join([*crowd.wrong[:10], *host.wrong[:10], *errors[:40]]))


def _works(command: list[str]) -> bool:
    with suppress(OSError):
        return subprocess.run(command, capture_output=True).returncode == 0
    return False


@contextmanager
def _locked(db: Path) -> Iterator[None]:
    with closing(sqlite3.connect(db)) as other:
        other.execute("BEGIN EXCLUSIVE")
        yield


@contextmanager
def _full(db: Path, server: Server) -> Iterator[None]:
    if os.path.ismount(db.parent):
        with tempfile.TemporaryFile(dir=db.parent, buffering=0) as filler:
            with suppress(OSError):
                while filler.write(bytes(4096)):
                    pass
            yield
    else:
        limits = resource.prlimit(server.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        yield
        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, limits)


def _state(server: Server) -> dict[str, float]:
    descriptors = len(os.listdir(f"/proc/{server.pid}/fd"))
    with build_opener(ProxyHandler({})).open(
        f"http://{HOST}:{server.ports['web']}/metrics"
    ) as page:
        gauges = "connections|players|live_games|timers|unwritten_results|dropped_results_total"
        found = re.findall(rf"(?m)^nimd_({gauges}) (.*)", page.read().decode())
    return {"descriptors": descriptors} | {name: float(value) for name, value in found}


def _stored(path: Path, told: dict[str, bool | None]) -> bool:
    db = files.open_to_read(str(path))
    assert db is not None
    with closing(db):
        stored = {
            name: None if result.winner is None else result.winner_name == name
            for result in queries.whole_history(db, None, None)
            for name in result.players
        }
    return bool(told) and told.items() <= stored.items()


if __name__ == "__main__":
    main()
