"""A daemon on all five ports, which can be restarted as `systemctl restart` would."""

import signal
import subprocess
from pathlib import Path
from typing import Self

from benchmarks.manager import Manager
from benchmarks.servers import BIN, Server, raise_file_limit

EXIT_SECONDS = 60


class Unit:
    """Its log and its manager's socket go in `folder`."""

    def __init__(self, folder: str, *options: str) -> None:
        raise_file_limit()
        self.manager = Manager(folder)
        self._log = Path(folder, "log")
        self._command = [str(BIN / "nimd"), "serve", *self.manager.port_options, *options]

    def __enter__(self) -> Self:
        self._start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.kill()
        self._process.wait()
        self.manager.close()

    @property
    def server(self) -> Server:
        """The process that is running now."""
        return Server(self._process.pid, self.manager.ports, self._log, 0)

    def restart(self) -> None:
        self._process.send_signal(signal.SIGUSR2)
        self._process.wait(EXIT_SECONDS)
        self._start()

    def _start(self) -> None:
        command, how = self.manager.activation(self._command)
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(
                command, stdout=log, stderr=log, start_new_session=True, **how
            )
        self.manager.await_notice(b"READY=1")
