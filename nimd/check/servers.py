"""The server under test: one that is already running, or one that the checker runs."""

import os
import secrets
import signal
import socket
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

START_SECONDS = 10
STOP_SECONDS = 1
MAX_OUTPUT_BYTES = 2000
MAX_OUTPUT_LINES = 12


class NoServer(Exception):
    """There is nothing to test. The text is one line."""


class Running:
    """A server that somebody else looks after."""

    can_restart = False

    def __init__(self, host: str, port: int) -> None:
        self._address = host, port
        self._reached = False

    def connect(self, seconds: float) -> socket.socket:
        """Raises `NoServer` if there never was one, and OSError if it has gone."""
        try:
            connected = socket.create_connection(self._address, seconds)
        except (OSError, UnicodeError) as error:
            if self._reached:
                raise
            why = getattr(error, "strerror", None) or error
            raise NoServer("cannot reach {} port {}: {}".format(*self._address, why)) from None
        self._reached = True
        return connected

    def crash(self, seconds: float) -> list[str]:
        """How it has died, if it has, or does within `seconds`."""
        return []

    def last_output(self) -> list[str]:
        return []

    def has_finished(self) -> bool:
        """Whether it has exited of its own accord and without complaint."""
        return False

    def stop(self) -> None:
        pass


class Started(Running):
    """A command, which is started by the first connection after each `stop`."""

    can_restart = True

    def __init__(self, command: list[str]) -> None:
        self._command = command
        self._process: subprocess.Popen[bytes] | None = None
        self._output = b""
        #: In the environment, this marks even the descendants that leave the process group.
        self._mark = f"NIMD_CHECK_{secrets.token_hex(8)}"

    def connect(self, seconds: float) -> socket.socket:
        return super().connect(seconds) if self._process else self._start(seconds)

    def _start(self, seconds: float) -> socket.socket:
        # A new port each time, since many servers cannot bind one that has just been used.
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        # On a terminal, C's printf does not keep the last lines back in a buffer.
        try:
            output, its_end = os.openpty()
        except OSError:
            output, its_end = os.pipe()
        self._output = b""
        self._reader = threading.Thread(target=self._keep, args=[output], daemon=True)
        self._reader.start()
        try:
            self._process = subprocess.Popen(
                [word.replace("{port}", str(port)) for word in self._command],
                stdin=subprocess.DEVNULL,
                stdout=its_end,
                stderr=its_end,
                env={**os.environ, self._mark: "1"},
                start_new_session=True,
            )
        except OSError as error:
            raise NoServer(f"cannot run {self._command[0]}: {error.strerror}") from None
        finally:
            os.close(its_end)
        # The case's own connection finds it listening: a probe would be one more client.
        deadline = time.monotonic() + max(START_SECONDS, seconds)
        while time.monotonic() < deadline:
            for host in ("127.0.0.1", "::1"):
                with suppress(OSError):
                    connected = socket.create_connection((host, port), seconds)
                    self._address, self._reached = (host, port), True
                    return connected
            if self._process.poll() is not None and not self._descendants():
                self._reader.join(STOP_SECONDS)
                said = "".join(f": {line}" for line in self._last_lines()[-1:])
                raise NoServer(f"{self._command[0]} {self._fate()} before it listened{said}")
            time.sleep(0.02)
        raise NoServer(f"{self._command[0]} did not listen on port {port} in time")

    def _keep(self, descriptor: int) -> None:
        with suppress(OSError), open(descriptor, "rb", buffering=0) as output:
            while data := output.read(65536):
                self._output = (self._output + data)[-MAX_OUTPUT_BYTES:]

    def crash(self, seconds: float) -> list[str]:
        if self._process is None:
            return []
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        if not self._process.returncode:
            return []
        self._reader.join(0.1)
        lines = [f"The server crashed: it {self._fate()}."]
        if self._process.returncode == -signal.SIGPIPE:
            lines.append("It wrote to a closed socket. Ignore SIGPIPE, or send with MSG_NOSIGNAL.")
        return lines + self.last_output()

    def last_output(self) -> list[str]:
        lines = [f"  {line}" for line in self._last_lines()]
        return ["The server's last output:", *lines] if lines else []

    def has_finished(self) -> bool:
        return self._process is not None and self._process.poll() == 0

    def _fate(self) -> str:
        assert self._process is not None
        status = self._process.returncode
        with suppress(ValueError):
            # A shell reports its child's signal as 128 more than its number.
            killer = signal.Signals(-status if status < 0 else status - 128)
            return f"was killed by {killer.name} ({signal.strsignal(killer)})"
        return f"exited with status {status}"

    def _last_lines(self) -> list[str]:
        return self._output.decode(errors="replace").splitlines()[-MAX_OUTPUT_LINES:]

    def stop(self) -> None:
        if (process := self._process) is None:
            return
        try:
            self._signal(process.pid, signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                process.wait(STOP_SECONDS)
        finally:
            deadline = time.monotonic() + STOP_SECONDS
            while self._signal(process.pid, signal.SIGKILL) and time.monotonic() < deadline:
                time.sleep(0.01)
            process.wait()
            self._process = None

    def _signal(self, group: int, number: int) -> bool:
        """Return whether any descendant was found."""
        descendants = self._descendants()
        with suppress(OSError):
            os.killpg(group, number)
        for pid in descendants:
            with suppress(OSError):
                if os.getpgid(pid) != group:
                    os.kill(pid, number)
        return bool(descendants)

    def _descendants(self) -> list[int]:
        found = []
        for environment in Path("/proc").glob("[0-9]*/environ"):
            with suppress(OSError):
                if self._mark.encode() in environment.read_bytes():
                    found.append(int(environment.parent.name))
        for pid in found:  # The list grows as it is walked, to take in any that lack the mark.
            with suppress(OSError):
                for children in Path(f"/proc/{pid}/task").glob("*/children"):
                    found += {*map(int, children.read_text().split())} - {*found}
        return found
