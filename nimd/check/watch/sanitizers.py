"""Finding the reports of gcc's and clang's sanitizers in a program's output."""

import re
from os.path import basename
from typing import NamedTuple

MAX_REPORTS = 5
MAX_LINE_LENGTH = 200

_OPENING = re.compile(r"(?:ERROR|WARNING): (\w+Sanitizer): (.*)")
_SUMMARY = re.compile(r"SUMMARY: \w+Sanitizer: (.*)")
_UNDEFINED = re.compile(r"^(?:.*\s)?(\S+?:\d+)(?::\d+)?: runtime error: (.*)")
_FRAME = re.compile(r"^\s*#\d+ (?:0x\w+ in )?(\S+) +(\S+)")
_LIBRARY = re.compile(
    r"libsanitizer|compiler-rt|sysdeps|^/usr/|^\.\.?/(?:\w+/)+|^\w+/\w+\.S|\.so\b"
)
_RUNTIME = re.compile(r"__|_IO_|_start$|start_thread$|clone3?$")


class Report(NamedTuple):
    """One error that a sanitizer found."""

    is_leak: bool
    #: In a few words, and where in the program's own source.
    what: str
    place: str
    lines: tuple[str, ...]


def is_unfinished(output: str) -> bool:
    """Whether a report has begun and not reached its summary, which can take seconds."""
    return len(_OPENING.findall(output)) > len(_SUMMARY.findall(output))


def reports(output: str) -> list[Report]:
    if "Sanitizer" not in output and "runtime error" not in output:
        return []
    lines = [line.strip("\r")[: 2 * MAX_LINE_LENGTH] for line in output.split("\n")]
    found: dict[tuple[str, str], Report] = {}
    for number, line in enumerate(lines):
        if undefined := _UNDEFINED.match(line):
            what = re.sub(r"0x\w+", "ADDRESS", undefined[2])
            report = Report(False, what, basename(undefined[1]), (line.strip(),))
        elif opening := _OPENING.search(line):
            report = _long_report(opening, lines[number + 1 : number + 200])
        else:
            continue
        found.setdefault((report.what, report.place), report)
        if len(found) == MAX_REPORTS:
            break
    return list(found.values())


def _long_report(opening: re.Match[str], lines: list[str]) -> Report:
    is_leak = opening[1] == "LeakSanitizer"
    what = "a leak" if is_leak else re.split(r" on | \(|:", opening[2])[0]
    summary = next((found for line in lines if (found := _SUMMARY.search(line))), None)
    own = next((frame for line in lines if (frame := _own_frame(line))), None)
    shown = [(summary or opening)[0][:MAX_LINE_LENGTH]]
    if own is None:
        return Report(is_leak, what, "an unknown place", tuple(shown))
    function, source = own
    if not (line := re.match(r"(.+?:\d+)", source)):
        shown.append(f"It is in {function}. Compile with -g to be told the line.")
        return Report(is_leak, what, function, tuple(shown))
    shown.append(f"In your code it is at {basename(line[1])}, in {function}.")
    return Report(is_leak, what, basename(line[1]), tuple(shown))


def _own_frame(line: str) -> tuple[str, str] | None:
    frame = _FRAME.match(line)
    if frame is None or _RUNTIME.match(frame[1]) or _LIBRARY.search(frame[2]):
        return None
    return None if frame[1].startswith("0x") else (frame[1], frame[2])
