"""The soak's host, who hands out keys, runs an arena and keeps order, with the real commands."""

import csv
import itertools
import json
import socket
import subprocess
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import Any

from benchmarks.servers import BIN

ENTRANTS = [f"entrant{number}" for number in range(6)]
COMMAND_SECONDS = 60


class Host:
    """Its methods block, so the soak calls them in a thread."""

    def __init__(self, db: Path) -> None:
        self._db = db
        self._random = Random(1)
        self._numbers = itertools.count()
        #: Every key that has been handed out, by its name.
        self.keys: dict[str, str] = {}
        self.wrong: list[str] = []
        self.chores_done = 0

    def open_arena(self) -> None:
        roster = "\r\n".join(["Soak 101", "Name;Section", *(f"{name};1" for name in ENTRANTS)])
        self._claim("--roster", "-", roster=roster)
        arena = ["--format", "arena", "--minutes", "60", "--openings", "random", "--roster", "-"]
        self._nimd("tournament", "start", "Soak", *arena, roster=roster)

    def close_arena(self) -> list[dict[str, Any]]:
        """Returns its standings."""
        self._nimd("tournament", "stop", "1")
        standings: list[dict[str, Any]] = json.loads(
            self._nimd("tournament", "show", "1", "--json")
        )["standings"]
        return standings

    def do_chores(self) -> None:
        """While the database fails or the daemon restarts, any of these may fail, in one line."""
        online = json.loads(self._nimd("admin", "who", "--json") or "[]")
        for vandal in [row["name"] for row in online if row["name"].startswith("v")][:1]:
            self._nimd("admin", "kick", vandal, "--minutes", "0.01")
        self._claim(name := f"passing{next(self._numbers)}")
        self._nimd("admin", self._random.choice(["release", "forget"]), name)
        with socket.socket(socket.AF_UNIX) as junk, suppress(OSError):
            junk.settimeout(1)
            junk.connect(f"{self._db}.sock")
            junk.sendall(self._random.randbytes(2000))
        self.chores_done += bool(online)

    def _claim(self, *arguments: str, roster: str = "") -> None:
        rows = csv.DictReader(self._nimd("admin", "keys", *arguments, roster=roster).splitlines())
        self.keys |= {row["name"]: row["key"] for row in rows}

    def _nimd(self, *arguments: str, roster: str = "") -> str:
        command = [str(BIN / "nimd"), *arguments, "--db", str(self._db)]
        done = subprocess.run(
            command, input=roster, capture_output=True, text=True, timeout=COMMAND_SECONDS
        )
        if done.returncode not in (0, 1) or "Traceback" in done.stderr:
            self.wrong.append(f"nimd {' '.join(arguments)}: {done.stderr}")
        return done.stdout
