"""A check's report for people, written from the data that --json prints."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from nimd.runtime.plurals import plural

WIDTH = 76
MAX_CASES_NAMED = 6

#: A line, and its style on a terminal.
Line = tuple[str, str]
Data = Mapping[str, Any]

_MARKS = {
    "passed": ("ok  ", ""),
    "warning": ("WARN", "bold yellow"),
    "failed": ("FAIL", "bold red"),
    "failure": ("FAIL", "bold red"),
}
_HAPPENS = {
    "after earlier games": "This needs earlier games: a fresh server does not do it.",
    "intermittently": "This is intermittent: it did not happen every time that it was tried.",
}


def wrap(label: str, words: str) -> list[str]:
    return textwrap.wrap(f"{label}: {words}", WIDTH, break_on_hyphens=False)


def report(document: Data, *, verbose: bool = False) -> Iterator[Line]:
    if verbose:
        yield from _cases(document["cases"])
        yield "", ""
    for tier, count in document["tiers"].items():
        passed = f"{tier:<11}{count['passed']:>3} passed"
        yield f"{passed}, {count['failed']:>2} failed, {count['warning']} with a warning", ""
    yield "", ""
    yield from causes(document["causes"])


def _cases(cases: Sequence[Data]) -> Iterator[Line]:
    for number, case in enumerate(cases, 1):
        mark, style = _MARKS[case["status"]]
        yield f"{mark} {number:>3}/{len(cases)}  {case['tier']:<11}{case['id']}", style
        if case["output"]:
            yield from _indented([*case["output"].split("\n"), ""])


def causes(found: Sequence[Data]) -> Iterator[Line]:
    failures = sum(cause["severity"] == "failure" for cause in found)
    warnings = plural(len(found) - failures, "warning")
    if failures:
        rest = f", and {warnings}" if found[failures:] else ""
        yield f"{plural(failures, 'thing')} to mend{rest}. First things first:", "bold"
    else:
        yield (f"No failures, and {warnings}:" if found else "No failures."), "bold"
    for number, cause in enumerate(found, 1):
        mark, style = _MARKS[cause["severity"]]
        yield "", ""
        heading = f"{mark} {number}. {cause['summary']} [{cause['id']}, {cause['tier']} tier]"
        for line in textwrap.wrap(
            heading, WIDTH, subsequent_indent=" " * 5, break_on_hyphens=False
        ):
            yield line, style
        yield from _indented(_cause(cause))


def _cause(cause: Data) -> list[str]:
    ids = cause["cases"]
    more = f" and {len(ids) - MAX_CASES_NAMED} more" if ids[MAX_CASES_NAMED:] else ""
    section = f" (Section {cause['section']} of the definition.)" if cause["section"] else ""
    lines = cause["example"].split("\n")
    lines += [_HAPPENS[cause["happens"]]] if cause["happens"] in _HAPPENS else []
    lines += wrap("Hint", cause["hint"] + section)
    lines += wrap("Cases", ", ".join(ids[:MAX_CASES_NAMED]) + more)
    again = [f"To see it again: {cause['reproduce']}"] if cause["reproduce"] else []
    return [*lines, *again]


def _indented(lines: list[str]) -> Iterator[Line]:
    return ((f"     {line}".rstrip(), "") for line in lines)
