"""What a diagnosis means to players: the facts, besides its causes, that the rubric needs."""

from collections.abc import Iterator

from nimd.course.check.cases import ALL_TIERS
from nimd.course.check.diagnosis import Charge, Diagnosis, Verdict
from nimd.course.check.findings import Recurs, Source

#: The cases that play one legal game to its end.
GAMES = ("game-player-1-wins", "game-player-2-wins", "game-long")
#: The messages of a game, in order.
MESSAGES = ("WAIT", "NAME", "PLAY", "OVER")


def _sightings(verdict: Verdict) -> Iterator[Charge]:
    """What was seen in this case, whichever case it counts against."""
    every = (*verdict.charges, *verdict.charged_elsewhere)
    return (charge for charge in every if charge.seen_in == verdict.case)


def is_complete(diagnosis: Diagnosis) -> bool:
    """Whether every case was played. A server that died or stuck for good played no more."""
    verdicts = diagnosis.verdicts
    symptoms = {charge.finding.symptom for one in verdicts for charge in _sightings(one)}
    played = all(verdict.played for verdict in verdicts)
    return bool(verdicts) and played and symptoms.isdisjoint({"gone", "still-stuck"})


def first_tiers(diagnosis: Diagnosis, *, in_ordinary_play: bool) -> dict[str, str]:
    """For each cause, the lowest tier of a case in which it was seen to be a failure."""
    found: dict[str, str] = {}
    for verdict in sorted(diagnosis.verdicts, key=lambda one: ALL_TIERS.index(one.case.tier)):
        for charge in filter(verdict.fails_for, _sightings(verdict)):
            if not in_ordinary_play or _harms_ordinary_play(charge):
                found.setdefault(charge.cause.id, verdict.case.tier)
    return found


def _harms_ordinary_play(charge: Charge) -> bool:
    finding, dies = charge.finding, "dies" in charge.finding.values
    # A race can strike anyone, whichever case it fell in. SIGPIPE always takes a departure.
    if dies and finding.recurs is Recurs.SOMETIMES and finding.symptom != "sigpipe":
        return True
    # Players never notice a report that the server survives, or a child's crash after its game.
    return charge.seen_in.ordinary and (dies or finding.source is not Source.PROCESS)


def playable(diagnosis: Diagnosis) -> tuple[bool | None, dict[str, str]]:
    """Whether a game reached its end, or None if none was tried.

    If none did, also the cause that stopped the game that got furthest, with the message at which
    it stopped.
    """
    if diagnosis.play:
        return diagnosis.play.playable, {} if diagnosis.play.playable else _client_stop(diagnosis)
    stops = [_stop(one) for one in diagnosis.verdicts if one.case.id in GAMES and one.played]
    if not stops or None in stops:
        return (True if stops else None), {}
    last = max(filter(None, stops), key=_progress)
    return False, {last.cause.id: last.finding.expected}


def _client_stop(diagnosis: Diagnosis) -> dict[str, str]:
    for charge in (charge for verdict in diagnosis.verdicts for charge in _sightings(verdict)):
        if charge.finding.source is Source.BYTES and charge.finding.expected != "close":
            return {charge.cause.id: "OPEN" if charge.finding.expected == "OPEN" else "MOVE"}
    return {}


def _stop(verdict: Verdict) -> Charge | None:
    stops = (
        charge
        for charge in _sightings(verdict)
        if charge.finding.is_reproducible
        and charge.finding.expected in MESSAGES
        and not charge.cause.quirk
    )
    return min(stops, key=_progress, default=None)


def _progress(charge: Charge) -> int:
    return MESSAGES.index(charge.finding.expected)
