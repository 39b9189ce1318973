"""A failure, told so that it teaches."""

from nimd.check.peer import End, Line
from nimd.check.scene import Mismatch

MAX_BYTES_SHOWN = 120
MAX_LINES_SHOWN = 40

_ENDS = {
    End.CLOSE: "the server closed the connection",
    End.RESET: "the server reset the connection",
    End.FLOOD: "the server would not stop talking",
    End.LEFT: "hung up",
}


def visible(data: bytes) -> str:
    text = data[:MAX_BYTES_SHOWN].decode("latin-1").encode("unicode_escape").decode()
    if text.endswith(" "):
        text = text[:-1] + r"\x20"
    return text + ("..." if len(data) > MAX_BYTES_SHOWN else "")


def exchange(lines: list[Line]) -> list[str]:
    shown = [
        f"  {label} {what:<8} {visible(data)}" if data else f"  {label} ({_ENDS[End(what)]})"
        for label, what, data in lines[-MAX_LINES_SHOWN:]
    ]
    earlier = ["  ..."] if len(lines) > MAX_LINES_SHOWN else []
    return ["The exchange so far, by client:", *earlier, *shown] if lines else []


def difference(wrong: Mismatch) -> list[str]:
    peer, expected, got = wrong.peer, wrong.expected, wrong.peer.unread
    wanted = visible(expected) if expected else "nothing" if expected is None else "a close"
    ending = _ENDS[peer.end] if peer.end else f"silence for {wrong.seconds:g} s"
    right = expected or b""
    same = sum(got.startswith(right[: size + 1]) for size in range(len(right)))
    if not got:
        received = f"nothing: {ending}"
    elif same == len(got):
        received = f"{visible(got)} and then {ending}"
    else:
        received = visible(got)
    lines = [f"Client {peer.label} expected  {wanted}", f"     but received  {received}"]
    if got and expected:
        lines.append(" " * (19 + same) + f"^ the first difference, at byte {same + 1}")
    return lines
