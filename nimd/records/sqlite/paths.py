"""The database's default path, and whether a systemd service is using it."""

import os
import pwd
import subprocess
from pathlib import Path

#: Where the shipped unit is installed, and where it keeps the results.
SERVICE_UNIT = "/etc/systemd/system/nimd.service"
SERVICE_PATH = "/var/lib/nimd/nimd.db"
UNITS = ("nimd.socket", "nimd.service")
SYSTEMCTL_SECONDS = 30


def default_path(uid: int | None = None) -> str:
    """The daemon's default path. Give `uid` if it is going to switch to that user.

    Raises `KeyError` if it needs that user's home, and there is no such user.
    """
    if chosen := _from_environment():
        return chosen
    home = (
        os.path.expanduser("~") if uid is None or uid == os.geteuid() else pwd.getpwuid(uid).pw_dir
    )
    return os.path.join(home, ".local", "state", "nimd", "nimd.db")


def default_path_for_commands() -> str:
    """The daemon's default, except that root gets the service's file if that is installed."""
    installed = os.path.exists(SERVICE_UNIT) or os.path.exists(SERVICE_PATH)
    if installed and os.geteuid() == 0 and not _from_environment():
        return SERVICE_PATH
    return default_path()


def _from_environment() -> str | None:
    if state := os.environ.get("STATE_DIRECTORY"):
        return os.path.join(state.split(":")[0], "nimd.db")
    if os.path.isabs(home := os.environ.get("XDG_STATE_HOME", "")):
        return os.path.join(home, "nimd", "nimd.db")
    return None


def is_used_by_service(path: Path) -> bool:
    """Whether the service uses this file, by default or by a `--db` of its own."""
    words = _systemctl("show", "--property=ExecStart", "nimd.service").replace("=", " ").split()
    named = [SERVICE_PATH, *filter(os.path.isabs, words)]
    return os.path.realpath(path) in map(os.path.realpath, named)


def active_units() -> list[str]:
    """The units that are running or starting the daemon, or would start it on a connection."""
    states = _systemctl("is-active", *UNITS).split()
    stopped = ("inactive", "failed", "unknown")
    return [unit for unit, state in zip(UNITS, states, strict=False) if state not in stopped]


def _systemctl(*arguments: str) -> str:
    """Its output, which is empty where systemd is not running."""
    try:
        return subprocess.run(
            ["systemctl", *arguments], capture_output=True, text=True, timeout=SYSTEMCTL_SECONDS
        ).stdout
    except FileNotFoundError:
        return ""
    except subprocess.TimeoutExpired:
        raise TimeoutError("systemctl does not answer") from None
