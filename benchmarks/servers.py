"""Starting a server for a measurement, and reading what it uses."""

import os
import resource
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

BIN = Path(sys.executable).parent
#: As users run it: with the info log and the database.
NIMD = f"{shlex.quote(str(BIN / 'twistd'))} -n nimd --interface 127.0.0.1 --port {{port}}"
START_SECONDS = 15
PORTS = ("ngp", "web")


class Server(NamedTuple):
    pid: int
    #: By protocol.
    ports: dict[str, int]
    log: Path
    start_seconds: float

    def kib(self) -> int:
        """The proportional set size of its whole process group."""
        return self._total("smaps_rollup", lambda text: text.split("Pss:")[1].split()[0])

    def own_kib(self) -> int:
        """Its anonymous memory. Unlike `kib`, this does not change as other programs start."""
        return self._total("smaps_rollup", lambda text: text.split("Anonymous:")[1].split()[0])

    def cpu_seconds(self) -> float:
        """The processor time that every thread in its process group has used."""
        return self._total("task/*/schedstat", lambda text: text.split()[0]) / 1e9

    def _total(self, files: str, figure: Callable[[str], str]) -> int:
        total = 0
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError, IndexError):
                if os.getpgid(int(process.name)) == self.pid:
                    total += sum(int(figure(file.read_text())) for file in process.glob(files))
        return total


def raise_file_limit() -> None:
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))


def nimd_at(commit: str, folder: Path) -> str:
    """Unpack a commit of this repository, and return the command that serves with its code."""
    archive = subprocess.run(
        ["git", "archive", "--end-of-options", commit],
        cwd=Path(__file__).parent.parent,
        capture_output=True,
        check=False,
    )
    if archive.returncode:
        sys.exit(f"{commit} is not a commit of this repository; `git log` lists them")
    folder.mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return f"env PYTHONPATH={shlex.quote(str(folder))} {NIMD}"


@contextmanager
def serving(command: str) -> Iterator[Server]:
    """A fresh process in a fresh folder, with its output in a file. `{port}` is filled in."""
    raise_file_limit()
    probes = {name: socket.create_server(("127.0.0.1", 0)) for name in PORTS}
    ports = {name: probe.getsockname()[1] for name, probe in probes.items()}
    for probe in probes.values():
        probe.close()
    with tempfile.TemporaryDirectory() as folder, open(f"{folder}/log", "wb") as log:
        began = time.monotonic()
        process = subprocess.Popen(
            shlex.split(command.format(port=ports["ngp"], web=ports["web"])),
            cwd=folder,
            env={**os.environ, "XDG_STATE_HOME": folder, "STATE_DIRECTORY": ""},
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            while not _listening(ports["ngp"]):
                if process.poll() is not None or time.monotonic() > began + START_SECONDS:
                    sys.exit(f"did not start: {command}\n{Path(log.name).read_text()}")
                time.sleep(0.02)
            seconds = time.monotonic() - began
            time.sleep(0.3)  # It listens before it has finished starting.
            yield Server(process.pid, ports, Path(log.name), seconds)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def _listening(port: int) -> bool:
    """Without connecting, which a simple server would take for a player."""
    for table in Path("/proc/net").glob("tcp*"):
        with table.open() as rows:
            next(rows)
            # Listening sockets come first, and there may be very many others.
            for _, local, _, state, *_ in map(str.split, rows):
                if state != "0A":
                    break
                if local.endswith(f":{port:04X}"):
                    return True
    return False
