"""Time `nimd grade` on a class's download, and compare its marks with those given one at a time.

Every submission is ngpstudent.c, built with the sanitizers and with some common faults.
"""

import argparse
import csv
import ctypes
import io
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from benchmarks.servers import BIN

SOURCE = Path(__file__).with_name("ngpstudent.c")
#: The macros of each kind of submission.
KINDS = (
    "",
    "BLOCKING_OPEN",
    "BLOCKING_OPEN ONE_READ",
    "ONE_READ",
    "BLOCKING_OPEN NO_SECOND_WAIT PILES_FROM_ONE",
    "BLOCKING_OPEN ONE_READ NEWLINE",
    "KEEPS_NAMES",
    "BLOCKING_OPEN NO_FORFEIT",
    "PILES_FROM_ONE",
    "ONE_READ NO_SECOND_WAIT",
)
PR_SET_CHILD_SUBREAPER = 36


def archive(macros: str, author: str) -> bytes:
    """A submission as the assignment asks for it."""
    flags = " ".join(f"-D{macro}" for macro in macros.split())
    recipe = f"cc -g -Wall -std=c99 -fsanitize=address,undefined -pthread {flags} nimd.c -o nimd"
    files = {
        "nimd.c": SOURCE.read_text(),
        "Makefile": f"nimd: nimd.c\n\t{recipe}\n",
        "AUTHOR": author,
    }
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for name, text in files.items():
            entry = tarfile.TarInfo(f"P4/{name}")
            entry.size = len(data := text.encode())
            tar.addfile(entry, io.BytesIO(data))
    return packed.getvalue()


def write_class(folder: Path, kinds: Sequence[str]) -> None:
    """A Canvas download with a pair of students for each of `kinds`, and its gradebook."""
    folder.mkdir()
    lines = ["Student,ID,SIS User ID,SIS Login ID,Section", "    Points Possible,,,,"]
    for n in range(2 * len(kinds)):
        lines.append(f'"Student{n}, Sam",{1000 + n},{200_000 + n},ss{n},01')
    (folder / "class.csv").write_text("\n".join(lines) + "\n")
    with zipfile.ZipFile(folder / "submissions.zip", "w") as download:
        for n, macros in zip(range(0, 2 * len(kinds), 2), kinds, strict=True):
            name = f"studentsam_{1000 + n}_{5_000_000 + n}_P4.tar"
            download.writestr(name, archive(macros, f"ss{n}\nss{n + 1}\n"))


def grade(folder: Path, kinds: Sequence[str], *options: str) -> list[str]:
    """The points that each submission's second student has in the gradebook."""
    write_class(folder, kinds)
    command = [str(BIN / "nimd"), "grade", "submissions.zip", "--roster", "class.csv"]
    command += ["--gradebook", "upload.csv", "--assignment", "P4", *options]
    if subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL).returncode:
        sys.exit("nimd grade failed")
    with open(folder / "upload.csv", encoding="utf-8-sig") as file:
        points = {row["SIS Login ID"]: row["P4"] for row in csv.DictReader(file)}
    return [points[f"ss{2 * n + 1}"] for n in range(len(kinds))]


def processor_seconds() -> float:
    """Of every descendant that has ended."""
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--submissions", type=int, default=150, help="default: 150")
    parser.add_argument("--jobs", help="default: that of nimd grade")
    options = parser.parse_args()
    kinds = [KINDS[n % len(KINDS)] for n in range(options.submissions)]
    jobs = [f"--jobs={options.jobs}"] if options.jobs else []
    # Without this, the time of a process that outlives its parent would not be counted.
    ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    with tempfile.TemporaryDirectory() as room:
        began = time.monotonic()
        together = grade(Path(room, "class"), kinds, *jobs)
        seconds, busy = time.monotonic() - began, processor_seconds()
        print(f"{len(kinds)} submissions: {seconds:.0f} s")
        print(f"processor time: {busy / len(kinds):.1f} s a submission", flush=True)
        alone = grade(Path(room, "alone"), kinds[: len(KINDS)], "--jobs=1")
    for macros, points in zip(KINDS, alone, strict=False):
        print(f"{points:>5}  {macros or 'no faults'}")
    different = [
        f"{kinds[n] or 'no faults'} has {points}, and {alone[n % len(KINDS)]} alone"
        for n, points in enumerate(together)
        if points != alone[n % len(KINDS)]
    ]
    if different:
        sys.exit("\n".join(different))
    print("Every mark is the same as when it is graded alone.")


if __name__ == "__main__":
    main()
