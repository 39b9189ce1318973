"""Names for the ways in which a frame can differ from the one that was due."""

from collections.abc import Collection

from nimd.course.check.play.frames import Frame

#: Stands for whichever FAIL the server likes.
ANY_FAIL = Frame("FAIL")
_OF_FIELDS = {
    "WAIT": (),
    "FAIL": ("wrong-code",),
    "NAME": ("wrong-number", "wrong-name"),
    "PLAY": ("wrong-turn", "wrong-board"),
    "OVER": ("wrong-winner", "wrong-last-board", "wrong-reason"),
}


def due(frame: Frame) -> str:
    forfeit = frame.kind == "OVER" and frame.fields[2]
    return "forfeit" if forfeit else frame.code or frame.kind


def compare(wanted: Frame, got: Frame, others: Collection[str]) -> list[str]:
    """Every symptom that `got` shows; none if it will do. `others` are other clients' names."""
    if wanted.kind != got.kind:
        if "FAIL" in (wanted.kind, got.kind):
            return ["refused" if got.kind == "FAIL" else "accepted"]
        return [f"unexpected-{got.kind}"]
    if wanted.kind == "NAME" and wanted.fields[1] != got.fields[1] and got.fields[1] in others:
        return ["other-opponent"]
    pairs = zip(_OF_FIELDS[wanted.kind], wanted.fields, got.fields, strict=False)
    return [symptom for symptom, right, said in pairs if right != said]


def can_go_on(wanted: Frame, got: Frame, symptoms: list[str]) -> bool:
    """Whether the server and the case may still agree on what should happen next."""
    alike = wanted.kind == got.kind and wanted.is_last == got.is_last
    return alike and {"wrong-board", "other-opponent"}.isdisjoint(symptoms)
