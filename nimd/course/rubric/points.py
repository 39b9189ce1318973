"""From the causes in a check's JSON document to its points.

A cost comes out of the tier in which its cause first shows. When that tier has nothing left, the
rest comes out of later tiers, and never out of earlier ones. So trying a tier costs nothing, and
one cause fewer never means fewer points.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from nimd.course.rubric.rules import Rubric, Rule

Data = dict[str, Any]


class _Debit(NamedTuple):
    """Points to take from a tier for a cause."""

    cause: str
    tier: str
    points: float
    #: Of all the cause's debits. The dearest causes are charged first, and so in full.
    whole: float = math.inf


class _Level(NamedTuple):
    """How badly a cause showed."""

    is_failure: bool
    is_ordinary: bool


def score(document: Data, rubric: Rubric) -> Data:
    """The document without ignored causes, and with its points and what each cause cost."""
    rubric = rubric.for_clients() if "accuracy" in document else rubric
    document = _without_ignored(document, rubric)
    causes = document["causes"]
    out_of = {tier: rubric.tiers[tier] * (tier in document["tiers"]) for tier in rubric.tiers}
    if not document["complete"]:
        causes = [cause | {"cost": None, "why": None} for cause in causes]
        return document | {"causes": causes, "points": None, "out_of": None, "tier": None}

    debits = [debit for cause in causes for debit in _debits(cause, rubric)]
    if "accuracy" in document:  # Wrong moves break no rule, so they have no cause.
        debits.append(_Debit("", "play", out_of["play"] * (1 - (document["accuracy"] or 0))))
    minimum = rubric.minimum if document["playable"] else 0
    if blocker := next((cause for cause in causes if cause["blocks"]), None):
        debits = [_Debit(blocker["id"], tier, math.inf) for tier in out_of]
        minimum = rubric.progress[blocker["blocks"]]
    left, costs = _deduct(debits, out_of, minimum)
    return document | {
        "causes": [
            cause
            | {"cost": _round(costs[cause["id"]])}
            | {"why": _why(cause, costs[cause["id"]], blocker, rubric)}
            for cause in causes
        ],
        "points": _with_total(left),
        "out_of": _with_total(out_of),
        "at_minimum": bool(document["playable"]) and _round(sum(left.values())) == _round(minimum),
        "tier": "none" if blocker else _tier_reached(left, out_of),
    }


def for_students(document: Data, rubric: Rubric) -> Data:
    """A scored document with only the number and the cost of its hidden causes."""
    hidden = [cause for cause in document["causes"] if _rule(cause["id"], rubric).hide]
    ids = {id for id, rule in rubric.causes.items() if rule.hide}
    return document | {
        "causes": [
            cause | {"explains": {}} if ids else cause
            for cause in document["causes"]
            if cause not in hidden
        ],
        "cases": [
            case | {"output": "", "also": []} if ids & {*case["also"]} else case
            for case in document["cases"]
            if ids.isdisjoint(case["causes"])
        ],
        "hidden": {"count": len(hidden), "cost": _round(sum(c["cost"] or 0 for c in hidden))},
    }


def _rule(id: str, rubric: Rubric) -> Rule:
    return rubric.causes.get(id) or rubric.causes["unexpected"]


def _level(cause: Data) -> _Level:
    return _Level(cause["severity"] == "failure", cause["ordinary_tier"] is not None)


def _without_ignored(document: Data, rubric: Rubric) -> Data:
    # What stops every game has kept the other cases from being judged, so it cannot be ignored.
    causes = [c for c in document["causes"] if c["blocks"] or not _rule(c["id"], rubric).ignore]
    severities = {cause["id"]: cause["severity"] for cause in causes}
    cases = []
    for case in document["cases"]:
        kept = [id for id in case["causes"] if id in severities]
        if case["played"] and not kept:
            case = case | {"status": "passed"}
            case |= {"output": "", "hint": None} if case["causes"] else {}
        elif kept != case["causes"] and "failure" not in map(severities.get, kept):
            case = case | {"status": "warning"}
        cases.append(case | {"causes": kept})
    found = Counter((case["tier"], case["status"]) for case in cases)
    tiers = {
        tier: {status: found[tier, status] for status in statuses}
        for tier, statuses in document["tiers"].items()
    }
    return document | {"causes": causes, "cases": cases, "tiers": tiers}


def _price(rule: Rule, explains: Data, rubric: Rubric, level: _Level) -> float:
    """Never less than that of the causes that would be reported if this one were fixed."""
    if rule.ignore or not (level.is_failure or rule.strict):
        return 0
    if isinstance(rule.cost, str):
        return math.inf
    own = max(rule.cost, rule.strict * level.is_failure, rule.ordinary * level.is_ordinary)
    others = sum(_price(_rule(id, rubric), explains[id], rubric, level) for id in explains)
    return own if rule.is_exact else max(own, others)


def _debits(cause: Data, rubric: Rubric) -> Iterator[_Debit]:
    """Its cost; and the rest of its cost in ordinary play, which may be in a later tier."""
    rule, level = _rule(cause["id"], rubric), _level(cause)
    price = _price(rule, cause["explains"], rubric, level._replace(is_ordinary=False))
    tier = rule.cost if isinstance(rule.cost, str) else cause["first_tier"]
    whole = _price(rule, cause["explains"], rubric, level)
    yield _Debit(cause["id"], tier, price, whole)
    if whole > price:
        yield _Debit(cause["id"], cause["ordinary_tier"], whole - price, whole)


def _deduct(
    debits: list[_Debit], out_of: dict[str, float], minimum: float
) -> tuple[dict[str, float], dict[str, float]]:
    """What is left of each tier, and what each cause has cost."""
    left, tiers = dict(out_of), [*out_of]
    costs: dict[str, float] = defaultdict(float)
    for debit in sorted(debits, key=lambda one: (-tiers.index(one.tier), -one.whole)):
        owed = min(debit.points, max(sum(left.values()) - minimum, 0))
        for tier in tiers[tiers.index(debit.tier) :]:
            taken = min(owed, left[tier])
            left[tier] -= taken
            costs[debit.cause] += taken
            owed -= taken
    return left, costs


def _tier_reached(left: dict[str, float], out_of: dict[str, float]) -> str:
    """Each needs over half of its points. The first may count those of the later ones."""
    reached = "none"
    for tier in filter(out_of.get, out_of):
        earned = sum(left.values()) if reached == "none" else left[tier]
        if 2 * earned <= out_of[tier]:
            break
        reached = tier
    return reached


def _why(cause: Data, cost: float, blocker: Data | None, rubric: Rubric) -> str:
    if cause is blocker:
        return f"No ordinary game can be played to its end: each stops at {cause['blocks']}."
    if blocker:
        return "It will count once a game can be played to its end."
    rule, level = _rule(cause["id"], rubric), _level(cause)
    price = _price(rule, cause["explains"], rubric, level)
    if cause["severity"] == "warning" and not price:
        return "It is only a warning."
    reasons = [rule.why]
    if isinstance(rule.cost, str):
        reasons += [f"That loses the {rule.cost} tier, and any after it."]
    elif rule.ordinary > rule.cost:
        verb = "can strike in" if level.is_ordinary else "was not seen to harm"
        reasons += [f"It {verb} ordinary play."]
    if price > _price(rule, {}, rubric, level):
        reasons += ["It costs as much as the other faults that it accounts for."]
    if _round(cost) < _round(price) < math.inf:
        reasons += [f"It would cost {price:g} if there were more points to lose."]
    return " ".join(reasons)


def _with_total(tiers: dict[str, float]) -> dict[str, float]:
    return {"total": _round(sum(tiers.values()))} | {tier: _round(tiers[tier]) for tier in tiers}


def _round(points: float) -> float:
    return round(float(points), 2)
