"""A command on a pseudo-terminal, and a server that says only what it is told to."""

import os
import pty
import re
import select
import socket
import subprocess
import termios
import threading
from contextlib import contextmanager, suppress

from tests.daemons import NIMD, PATIENCE


class Terminal:
    def __init__(self, *arguments, **environment):
        self.keyboard, self.device = pty.openpty()
        termios.tcsetwinsize(self.device, (24, 80))
        self.modes = termios.tcgetattr(self.device)
        self.process = subprocess.Popen(
            [*NIMD, *map(str, arguments)],
            preexec_fn=lambda: os.login_tty(self.device),
            pass_fds=[self.device],
            env={**os.environ, "TERM": "xterm", "NO_COLOR": "", **environment},
        )
        self.shown = self.unread = b""

    def type(self, keys):
        os.write(self.keyboard, keys)
        return self

    def expect(self, pattern):
        while not (found := re.search(pattern, self.unread, re.DOTALL)):
            assert select.select([self.keyboard], [], [], PATIENCE)[0], self.unread
            data = os.read(self.keyboard, 65536)
            self.shown += data
            self.unread += re.sub(rb"\x1b\[[0-9;?]*[A-Za-z]", b"", data)
        self.unread = self.unread[found.end() :]
        return self

    def status(self):
        status = self.process.wait(PATIENCE)
        assert termios.tcgetattr(self.device) == self.modes, "the terminal was left changed"
        return status

    def close(self):
        self.process.kill()
        self.process.wait()
        os.close(self.keyboard)
        os.close(self.device)


@contextmanager
def scripted_server(*answers):
    """The port of a server that gives one answer to each read from its first client, then EOF."""

    def serve():
        with suppress(OSError), listener.accept()[0] as client:
            for answer in answers:
                client.recv(4096)
                client.sendall(answer)
            client.shutdown(socket.SHUT_WR)
            while client.recv(4096):
                pass

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE)
        thread = threading.Thread(target=serve)
        thread.start()
        yield listener.getsockname()[1]
        thread.join()
