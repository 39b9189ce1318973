"""Fixing a fault never lowers the points."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from nimd.course.check import cases, causes
from nimd.course.check.findings import Recurs
from nimd.course.check.impact import MESSAGES
from tests.course.checking import check, toy
from tests.course.scoring import rubric_of, scored, seen, stops_at

#: These leave a check with no points at all.
UNSCORED = {"out-of-time", "no-server", "gone", "still-stuck"}


def fault_of(cause, chance):
    """Findings that are diagnosed as this cause, in a few cases and in those that refute it."""
    if cause.id == "intermittent":
        finding = seen("wrong-board", "NAME", recurs=Recurs.SOMETIMES)
    else:
        context, symptom = cause.signatures[0].split(":")
        finding = seen(symptom, context, context, what=cause.id)
    return {case.id: finding for case in chance.sample(ELSEWHERE, 2)}


REFUTING = {id for cause in causes.load() for id in cause.refuted_by}
ELSEWHERE = [c for c in cases.load() if c.id not in REFUTING and not c.id.startswith("game-")]
CAUSES = {cause.id: cause for cause in causes.load() if cause.id not in UNSCORED}


def some_faults(chance):
    """A cause, all that it explains, others at random, and sometimes games that stop."""
    first = chance.choice([cause for cause in CAUSES.values() if cause.explains])
    ids = {first.id, *first.explains, *chance.sample([*CAUSES], chance.randrange(6))}
    if {"intermittent", "wears-out"} <= ids:  # The diagnosis takes the two for one fault.
        ids.remove(chance.choice(["intermittent", "wears-out"]))
    faults = {id: fault_of(CAUSES[id], chance) for id in sorted(ids & CAUSES.keys())}
    return faults | {stop: stops_at(stop, "garbage") for stop in MESSAGES if chance.random() < 0.1}


@pytest.mark.parametrize("strict", [False, True])
def test_whichever_fault_is_fixed_next_the_points_do_not_fall(tmp_path, strict):
    rubric = rubric_of(tmp_path, "causes.leftover-lost = 9\ntiers.extra = 5") if strict else None
    for seed in range(30):
        chance = random.Random(seed)
        faults, before = some_faults(chance), 0
        for fixed in [None, *chance.sample([*faults], len(faults))]:
            faults.pop(fixed, None)
            document = scored(*faults.values(), rubric=rubric, strict=strict)
            after = document["points"]["total"]
            assert after >= before, f"seed {seed}: fixing {fixed} leaves {[*faults]}"
            lost = sum(cause["cost"] for cause in document["causes"])
            assert lost == document["out_of"]["total"] - after
            before = after


#: A toy's quirk, quirks whose faults it masks, and the cases to play.
MASKS = [
    ("never-over", "loser-wins stays-open", "game-player-1-wins game-close"),
    ("keeps-stones", "never-over", "game-player-1-wins"),
    ("no-forfeit", "never-frees", "leave-own-turn name-free-after-forfeit"),
    ("takes-all", "bar", "33-too-many"),
    ("one-read", "shifts", "split-move joined-moves"),
    ("one-game", "forgets-players", "open-pair concurrent-two-games 22-playing"),
    ("one-player", "any-turn", "open-pair 31-impatient"),
]


@pytest.mark.slow
def test_a_toy_loses_nothing_by_fixing_a_fault_that_masked_others():
    def gain(mask, rest, only):
        before, after = (check(toy(q), only, timeout=0.3) for q in (f"{mask} {rest}", rest))
        return mask, after["points"]["total"] - before["points"]["total"]

    with ThreadPoolExecutor(len(MASKS)) as pool:
        gains = list(pool.map(lambda row: gain(*row), MASKS))
    assert [mask for mask, points in gains if points < 0] == []
