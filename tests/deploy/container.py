"""A container with systemd as PID 1, and the manual's recipes to follow in it."""

import ctypes
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

from docutils import nodes
from docutils.core import publish_doctree

from tests.daemons import Peer, Server, until
from tests.deploy import image

PORTS = {"ngp": 5000, "nim3": 7849, "hello": 7654, "ttt": 5001, "web": 8080}
SOURCE = "/root/nimd"
_PATH = "PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_NSPAWN = "--boot --private-network --register=no --keep-unit --console=read-only --link-journal=no"


def recipes():
    """The named code blocks of the manual."""
    manual = (image.REPOSITORY / "docs" / "operations.rst").read_text()
    tree = publish_doctree(manual, settings_overrides={"syntax_highlight": "none"})
    blocks = tree.findall(nodes.literal_block)
    return {name: block.astext() for block in blocks for name in block["names"]}


class Container(Server):
    """A new machine with a copy of the repository, and no network but its own loopback."""

    def __init__(self, folder):
        super().__init__()
        self.root = folder / "root"
        self._console = folder / "console.log"
        subprocess.run(["cp", "-a", "--reflink=auto", image.root(), self.root], check=True)
        shutil.copytree(image.wheels(), self.path("/wheels"))
        self.path("/etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
        ignored = shutil.ignore_patterns(".*", "__pycache__", "dropin.cache")
        shutil.copytree(image.REPOSITORY, self.path(SOURCE), ignore=ignored)

    def path(self, inside):
        return self.root / inside.lstrip("/")

    @contextmanager
    def booted(self):
        """Meanwhile this thread, and any that it starts, is on the container's network."""
        with self._console.open("wb") as console:
            command = ["systemd-nspawn", *_NSPAWN.split(), "--directory", self.root]
            self._nspawn = subprocess.Popen(command, stdout=console, stderr=console)
        try:
            self._init = until(self._find_init)
            until(lambda: self.run("systemctl is-system-running --wait || true") in _BOOTED)
            with _network_of(self._init):
                yield self
        finally:
            self.close_peers()
            self._nspawn.terminate()
            self._nspawn.wait(120)
            shutil.rmtree(self.root)

    def _find_init(self):
        assert self._nspawn.poll() is None, self._console.read_text()
        pid = self._nspawn.pid
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            if os.path.exists(f"/proc/{child}/root/run/systemd/private"):
                return child
        return None

    def run(self, script):
        """Run commands as root in the copy of the repository, and return what they print."""
        enter = ["nsenter", "--all", "--target", self._init, "env", "-i", _PATH, "HOME=/root"]
        command = [*enter, "sh", "-ec", f"cd {SOURCE}\n{script}"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
        return done.stdout.strip()

    def unpack(self, commit, inside):
        """Put an earlier version of the repository in a new folder."""
        self.path(inside).mkdir()
        archive = subprocess.check_output(["git", "archive", commit], cwd=image.REPOSITORY)
        subprocess.run(["tar", "-x", "-C", self.path(inside)], input=archive, check=True)

    def follow(self, recipe):
        return self.run(recipes()[recipe])

    def show(self, setting, unit="nimd.service"):
        return self.run(f"systemctl show --value --property {setting} {unit}")

    def log(self):
        return self.run("journalctl --sync; journalctl --unit nimd --output cat")

    def port(self, protocol="ngp"):
        return PORTS[protocol]

    def get(self, path, port=PORTS["web"]):
        self.peers.append(Peer.to(port))
        request = f"GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n"
        return self.peers[-1].send(request.encode()).rest()


_BOOTED = ("running", "degraded")


@contextmanager
def _network_of(pid):
    def enter(namespace):
        if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), 0):
            raise OSError(ctypes.get_errno(), "cannot change network namespace")

    with open("/proc/thread-self/ns/net") as ours, open(f"/proc/{pid}/ns/net") as theirs:
        enter(theirs)
        try:
            yield
        finally:
            enter(ours)
