"""Support for twistd's own options: `--logfile`, `--pidfile`, `--uid` and `--chroot`.

Each `twistd` parameter is a mapping of those options. It is empty under `nimd serve`.
"""

import os
import pwd
import stat
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

from twisted.python.usage import UsageError

from nimd.daemon.logfiles import Destination, RotatingFile, StandardOutput
from nimd.records.sqlite import files, paths


def log_destination(twistd: Mapping[str, Any]) -> Destination | None:
    """Where twistd would log. None leaves the log to twistd, as for `--syslog` or `--logger`."""
    path, foreground = twistd.get("logfile"), twistd.get("nodaemon", True) or twistd.get("debug")
    if twistd.get("syslog") or twistd.get("logger"):
        return None
    if path == "-" or (foreground and not path):
        return StandardOutput() if foreground else None
    return RotatingFile(path or "twistd.log")


def prepare(twistd: MutableMapping[str, Any]) -> None:
    """Set up the environment for `--uid`, and the files that twistd needs under `--chroot`."""
    user = _other_user(twistd.get("uid"))
    if user and Path(os.environ.get("XDG_STATE_HOME", "")).is_relative_to(Path.home()):
        del os.environ["XDG_STATE_HOME"]  # It is root's.
    if (jail := twistd.get("chroot")) is not None:
        if pidfile := twistd.get("pidfile"):
            twistd["pidfile"] = os.path.abspath(jail + _inside(jail, pidfile))
        try:
            _make_null_device(Path(jail, "dev/null"))
            if user:
                _make_passwd(Path(jail, "etc/passwd"), user)
        except OSError as error:
            raise UsageError(f"--chroot: cannot make {error.filename}: {error.strerror}") from None


def move_pidfile_inside(twistd: MutableMapping[str, Any]) -> None:
    """Change the pid file's path to the one inside the chroot, once twistd has checked it.

    twistd uses one option both to check the file, before the chroot, and to write it, after.
    """
    if twistd.get("chroot") is not None and twistd.get("pidfile"):
        twistd["pidfile"] = _inside(twistd["chroot"], twistd["pidfile"])


def _other_user(uid: int | None) -> pwd.struct_passwd | None:
    if uid is None or uid == os.geteuid():
        return None
    if os.geteuid() != 0:
        raise UsageError("only root can use --uid")
    try:
        return pwd.getpwuid(uid)
    except KeyError:
        raise UsageError(f"--uid: there is no user {uid}") from None


def _make_null_device(path: Path) -> None:
    """Twisted opens /dev/null to daemonize, and to keep a descriptor in reserve."""
    if os.path.lexists(path):
        return
    path.parent.mkdir(exist_ok=True)
    try:
        os.mknod(path, stat.S_IFCHR | 0o666, os.stat(os.devnull).st_rdev)
        path.open().close()
    except PermissionError:
        # No devices are allowed here. Nothing is written to it, so an empty file will do.
        path.unlink(missing_ok=True)
        path.touch()


def _make_passwd(path: Path, user: pwd.struct_passwd) -> None:
    """twistd looks the user up again after it has changed root."""
    if not os.path.lexists(path):
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"{user.pw_name}:x:{user.pw_uid}:{user.pw_gid}::/:/bin/false\n")


def database_path(twistd: Mapping[str, Any], given: str | None) -> str:
    """An absolute path to the results file, valid after twistd's chdir and chroot."""
    if given == files.MEMORY:
        return given
    if (jail := twistd.get("chroot")) is not None:
        return _inside(jail, given or "/nimd.db")
    if given:
        return os.path.abspath(os.path.expanduser(given))
    path, user = paths.default_path(twistd.get("uid")), _other_user(twistd.get("uid"))
    if user and Path(path).is_relative_to(user.pw_dir) and not os.path.isdir(user.pw_dir):
        raise UsageError(f"--uid: {user.pw_name} has no home to keep the results in; give --db")
    return path


def _inside(jail: str, path: str) -> str:
    """The path as seen inside the chroot. It may be given as seen from inside or outside."""
    outside, root = Path(path).resolve(), Path(jail).resolve()
    return os.path.join("/", outside.relative_to(root) if outside.is_relative_to(root) else path)
