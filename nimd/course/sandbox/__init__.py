"""Confining a submission with bubblewrap, seen from outside. `inside` has the other half."""

import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterable
from pathlib import Path

from nimd.console.arguments import Failed
from nimd.course.sandbox.inside import MAX_DISK_BYTES, WRITABLE

#: Where the sandbox sees the submission's files, read-only.
SUBMISSION = Path("/submission")
PATH = "/usr/local/bin:/usr/bin:/bin"
#: No system gives out user ids from here on, and a thread's id is less than 2**22.
UNUSED_USER_IDS = 0x7000_0000

_SYSTEM = [
    Path("/", name) for name in ("usr", "etc", "bin", "sbin", "lib", "lib32", "lib64", "nix/store")
]
_ENVIRONMENT = [f"PATH={PATH}", "HOME=/tmp", "LANG=C.UTF-8"]


def refusal(why: str) -> Failed:
    return Failed(
        f"cannot confine the submissions: {why}; or give --no-sandbox, to run them as you"
        " with your files and your network"
    )


def spare_user() -> int | None:
    """For root, a user id that no other sandbox has, since a limit on processes is per user."""
    return UNUSED_USER_IDS + threading.get_native_id() if os.geteuid() == 0 else None


class Sandbox:
    """Makes commands that run with only loopback, their own processes and a read-only system."""

    def __init__(self, needed: Iterable[Path]) -> None:
        """`needed` is what must be readable inside besides the system, such as Python."""
        if sys.platform != "linux":
            raise refusal("that needs Linux, so use a virtual machine")
        if not (program := shutil.which("bwrap")):
            raise refusal("install bubblewrap")
        self._program, self._needed = program, list(needed)
        usage = subprocess.run([program, "--help"], capture_output=True, text=True).stdout
        # Before 0.8 these are missing. Both only back up the limits that are measured inside.
        self._size = ["--size", str(2 * MAX_DISK_BYTES)] * ("--size" in usage)
        self._no_nesting = ["--disable-userns"] * ("--disable-userns" in usage)

    def command(self, command: list[str], files: Path, private: Iterable[Path]) -> list[str]:
        """`command` becomes process 1, and must call `inside.enter` before anything else."""
        # The teacher's files are not there at all, unless they are in a place like /usr/src.
        hidden = {
            path
            for path in map(Path.resolve, private)
            if any(folder in path.parents for folder in _SYSTEM) and path.is_dir()
        }
        hidden = {path for path in hidden if not hidden & {*path.parents}}
        words: list[object] = ["env", "-i", *_ENVIRONMENT, self._program, *self._isolation()]
        for folder in _SYSTEM:
            if folder.is_symlink():
                words += ["--symlink", os.readlink(folder), folder]
            elif folder.exists():
                words += ["--dir", folder.parent, "--ro-bind", folder, folder]
        words += ["--proc", "/proc", "--dev", "/dev"]
        for name in WRITABLE:
            words += [*["--perms", "1777"] * (os.geteuid() == 0), *self._size, "--tmpfs", name]
        for path in hidden:
            words += ["--tmpfs", path]
        for path in self._needed:
            # Without --dir, only root could pass through the folders above it.
            words += ["--dir", path.parent, "--ro-bind", path, path]
        words += ["--ro-bind", files, SUBMISSION, "--chdir", "/"]
        for path in [*hidden, Path("/dev"), Path("/")]:
            words += ["--remount-ro", path]
        return [*map(str, words), *command]

    def _isolation(self) -> list[str]:
        words = ["--unshare-net", "--unshare-pid", "--unshare-ipc", "--unshare-cgroup-try"]
        words += ["--unshare-uts", "--hostname", "localhost", "--as-pid-1", "--die-with-parent"]
        if os.geteuid() != 0:
            return [*words, "--unshare-user", *self._no_nesting]
        # In a user namespace root would stay root, which owns the system and has no limits.
        kept = ("--cap-add", "CAP_SETUID", "--cap-add", "CAP_SETGID")
        return [*words, "--cap-drop", "ALL", *kept]
