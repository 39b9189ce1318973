"""A Debian root with systemd, and the wheels to install in it. Both are fetched once and kept.

They come from wherever debootstrap and pip look by default. Set DEBIAN_MIRROR for another mirror,
and DEBIAN_SUITE=trixie for Debian 13.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

REPOSITORY = Path(__file__).parents[2]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "nimd")
SUITE = os.environ.get("DEBIAN_SUITE") or "bookworm"
PYTHONS = {"bookworm": "3.11", "trixie": "3.13"}
PACKAGES = "systemd,systemd-sysv,dbus,python3-venv,sqlite3,procps,curl,logrotate,nginx-light"


def root():
    def fetch(folder):
        mirror = os.environ.get("DEBIAN_MIRROR", "").split()
        options = ["--variant=minbase", f"--include={PACKAGES}"]
        subprocess.run(["debootstrap", *options, SUITE, folder, *mirror], check=True)

    return _cached(SUITE, PACKAGES, fetch)


def wheels():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())
    wanted = [
        *project["build-system"]["requires"],
        *project["project"]["dependencies"],
        *project["project"]["optional-dependencies"]["tls"],
        "openskill>=6.2,<7",  # For the first release, which an upgrade starts from.
    ]

    def fetch(folder):
        options = ["--quiet", "--only-binary=:all:", "--dest", folder]
        options += ["--python-version", PYTHONS[SUITE]]
        subprocess.run([sys.executable, "-m", "pip", "download", *options, *wanted], check=True)

    return _cached(f"{SUITE}-wheels", wanted, fetch)


def _cached(name, contents, fetch):
    folder = CACHE / f"{name}-{hashlib.sha256(str(contents).encode()).hexdigest()[:8]}"
    if not folder.exists():
        partial = folder.with_suffix(".part")
        # A bootstrap that was cut short may have left /proc or /sys mounted inside.
        subprocess.run(["rm", "-rf", "--one-file-system", partial], check=True)
        partial.mkdir(parents=True)
        fetch(partial)
        partial.rename(folder)
    return folder


if __name__ == "__main__":
    tools = ["debootstrap", "systemd-nspawn", "nsenter"]
    if os.geteuid() != 0 or not all(map(shutil.which, tools)):
        sys.exit("deploy-test needs root, and the packages debootstrap and systemd-container")
    if SUITE not in PYTHONS:
        sys.exit(f"DEBIAN_SUITE must be {' or '.join(PYTHONS)}")
    print(f"using {wheels()} and {root()}")
