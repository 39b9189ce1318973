"""An exchange and what went wrong in it, as lines for a person to read."""

from nimd.course.check.play.peer import End, Line

MAX_BYTES_SHOWN = 120
MAX_LINES_KEPT = 40

ENDS = {
    End.CLOSE: "the server closed the connection",
    End.RESET: "the server reset the connection",
    End.FLOOD: "the server would not stop talking",
    End.LEFT: "hung up",
}


def visible(data: str) -> str:
    text = data[:MAX_BYTES_SHOWN].encode("unicode_escape").decode()
    if text.endswith(" "):
        text = text[:-1] + r"\x20"
    return text + ("..." if len(data) > MAX_BYTES_SHOWN else "")


def exchange(lines: list[Line]) -> tuple[str, ...]:
    shown = [
        f"  {label} {what:<8} {visible(data)}" if data else f"  {label} ({_event(what)})"
        for label, what, data in lines[-MAX_LINES_KEPT:]
    ]
    return ("  ...", *shown) if len(lines) > MAX_LINES_KEPT else tuple(shown)


def _event(what: str) -> str:
    return ENDS[what] if isinstance(what, End) else what


def difference(label: str, wanted: str, got: str, ending: str) -> tuple[str, ...]:
    """`wanted` is a frame or some words, and `ending` is what followed `got`, if that matters."""
    received = " and then ".join(filter(None, [visible(got), ending]))
    lines = (
        f"Client {label} expected  {wanted}",
        f"     but received  {received if got else f'nothing: {ending}'}",
    )
    if not (got and wanted.startswith("0|")):
        return lines
    same = next(at for at in range(len(wanted), -1, -1) if got.startswith(wanted[:at]))
    return (*lines, " " * (19 + same) + f"^ the first difference, at byte {same + 1}")
