"""Scoring findings with no server."""

from nimd.course.check import cases, reports
from nimd.course.check.checker import Settings
from nimd.course.check.diagnosis import diagnose
from nimd.course.check.findings import Finding, Outcome, Recurs, Source
from nimd.course.check.impact import GAMES
from nimd.course.rubric import rules


def seen(symptom, expected="", *topics, source=Source.BYTES, recurs=Recurs.ALWAYS, **values):
    return Finding(symptom, source, expected, topics, values, recurs=recurs)


def everywhere(ids, finding):
    return dict.fromkeys(ids.split(), finding)


def stops_at(message, symptom="silence"):
    return dict.fromkeys(GAMES, seen(symptom, message))


#: Faults, each as the finding that it gives in each case.
ONE_GAME = everywhere("concurrent-wait concurrent-two-games", seen("silence", "WAIT", "concurrent"))
ONE_PLAYER = everywhere(
    "31-impatient 23-out-of-turn 10-out-of-turn", seen("silence", "31", "out-of-turn")
)
WRONG_WINNER = dict.fromkeys(GAMES, seen("wrong-winner", "OVER"))
FROM_ONE = {"move-each-pile": seen("from-one", source=Source.PROOF)}
BUSY = {"no-busy-loop": seen("busy", source=Source.TIMING)}
ZOMBIES = {"no-leaks": seen("keeps-zombies", source=Source.PROOF)}
UNPLAYED = {"33-none": seen("out-of-time", source=Source.PROOF)}


def scored(*faults, rubric=None, **options):
    """The document of a check in which every other case passed."""
    settings = Settings(**options)
    chosen = settings.cases() if options else cases.load()
    outcomes = [Outcome(c, [fault[c.id] for fault in faults if c.id in fault]) for c in chosen]
    return reports.document(diagnose(outcomes, strict=settings.strict), [], rubric)


def total(*faults, **options):
    return scored(*faults, **options)["points"]["total"]


def rubric_of(folder, text):
    path = folder / "rubric.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return rules.read(str(path), rules.default())
