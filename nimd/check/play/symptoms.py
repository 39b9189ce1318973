"""Names for the ways in which a frame can differ from the one that was due."""

from collections.abc import Collection

from nimd.check.play.frames import Frame

#: Stands for whichever FAIL the server likes.
ANY_FAIL = Frame("FAIL")


def due(frame: Frame) -> str:
    forfeit = frame.kind == "OVER" and frame.fields[2]
    return "forfeit" if forfeit else frame.code or frame.kind


def compare(wanted: Frame, got: Frame, own_name: str, departed: Collection[str]) -> list[str]:
    """Every symptom that `got` shows; none if it will do."""
    if wanted.kind != got.kind:
        if "FAIL" in (wanted.kind, got.kind):
            return ["refused" if got.kind == "FAIL" else "accepted"]
        return [f"unexpected-{got.kind}"]
    if wanted.kind == "NAME" and wanted.fields[1] != got.fields[1] and got.fields[1] in departed:
        return ["departed-opponent"]
    names = {
        "WAIT": (),
        "FAIL": ("wrong-code",),
        "NAME": ("wrong-number", "own-name" if own_name in got.fields else "wrong-name"),
        "PLAY": ("wrong-turn", "wrong-board"),
        "OVER": ("wrong-winner", "wrong-last-board", "wrong-reason"),
    }[wanted.kind]
    pairs = zip(names, wanted.fields, got.fields, strict=False)
    return [name for name, right, said in pairs if right != said]


def can_go_on(wanted: Frame, got: Frame, symptoms: list[str]) -> bool:
    """Whether the server and the case still agree on what should happen next."""
    if wanted.kind != got.kind or wanted.kind == "PLAY":
        return False
    if wanted.kind == "NAME":
        return symptoms == ["own-name"]
    return wanted.is_last == got.is_last
