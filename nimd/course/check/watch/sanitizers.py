"""Finding the reports of gcc's and clang's sanitizers in a program's output."""

import re
from os.path import basename

from nimd.course.check.watch.process import MAX_LINE_LENGTH, Incident

MAX_REPORTS = 5

_OPENING = re.compile(r"(?:ERROR|WARNING): (\w+Sanitizer): (.*)")
#: A sanitizer's own assertion, which fails when it is given, say, a thread that has gone.
_CHECK = re.compile(r"(\w+Sanitizer):? (CHECK failed):.*")
_SUMMARY = re.compile(r"SUMMARY: \w+Sanitizer: (.*)")
_UNDEFINED = re.compile(r"^(?:.*\s)?(\S+?:\d+)(?::\d+)?: runtime error: (.*)")
_FRAME = re.compile(r"^\s*#\d+ (?:0x\w+ in )?(\S+) +(\S+)")
_LIBRARY = re.compile(
    r"libsanitizer|compiler-rt|sysdeps|^/usr/(?:include|lib)|\.S:|\.so\b"
    r"|^(?:\.\.?/)?(?:csu|libio|malloc|misc|nptl|posix|socket|stdio-common|stdlib|string)/"
)
_RUNTIME = re.compile(r"__|_IO_|_start$|start_thread$|clone3?$")


def is_unfinished(output: str) -> bool:
    """Whether a report has begun and not reached its summary, which can take seconds."""
    return len(_OPENING.findall(output)) > len(_SUMMARY.findall(output))


def reports(output: str) -> list[Incident]:
    if "Sanitizer" not in output and "runtime error" not in output:
        return []
    lines = [line.strip("\r")[: 2 * MAX_LINE_LENGTH] for line in output.split("\n")]
    found: dict[str, Incident] = {}
    for number, line in enumerate(lines):
        if undefined := _UNDEFINED.match(line):
            # Without its numbers, one error reads the same each time.
            what = re.sub(r" -?\d\w*,?", "", re.split(": | for type| which", undefined[2])[0])
            report = Incident("sanitizer", f"{what} at {basename(undefined[1])}", (line.strip(),))
        elif opening := _OPENING.search(line) or _CHECK.search(line):
            report = _long_report(opening, lines[number + 1 : number + 200])
        else:
            continue
        found.setdefault(report.what, report)
        if len(found) == MAX_REPORTS:
            break
    # UBSan often warns about the line at which ASan then aborts. Report it once.
    fatal = {what.split()[-1] for what, report in found.items() if report.is_fatal}
    return [one for what, one in found.items() if one.is_fatal or what.split()[-1] not in fatal]


def _long_report(opening: re.Match[str], lines: list[str]) -> Incident:
    is_leak = opening[1] == "LeakSanitizer"
    what = "a leak" if is_leak else re.split(r" on | \(|:", opening[2])[0].strip() or "an error"
    end = next((at for at, line in enumerate(lines) if _SUMMARY.search(line)), len(lines))
    summary = _SUMMARY.search("".join(lines[end : end + 1])) or opening
    shown = [summary[0][:MAX_LINE_LENGTH]]
    if own := next(filter(None, map(_own_frame, lines[:end])), None):
        function, source = own
        if line := re.match(r".+?:\d+", source):
            what += f" at {basename(line[0])}"
            shown.append(f"In your code it is at {basename(line[0])}, in {function}.")
        else:
            what += f" in {function}"
            shown.append(f"It is in {function}. Compile with -g to be told the line.")
    if is_leak:
        return Incident("memory-leak", what, tuple(shown))
    return Incident("sanitizer", what, tuple(shown), is_fatal=not opening[0].startswith("WARNING"))


def _own_frame(line: str) -> tuple[str, str] | None:
    frame = _FRAME.match(line)
    if frame is None or _RUNTIME.match(frame[1]) or _LIBRARY.search(frame[2]):
        return None
    return None if frame[1].startswith("0x") else (frame[1], frame[2])
