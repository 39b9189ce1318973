"""The name that each person on a roster plays under.

It is their own, shortened if need be, and numbered if somebody else has it: "Wei Lin (2)". It never
has an id added to it, since players' names are public.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import count

from nimd.core import names
from nimd.course.roster.person import Person, comparable, share_a_word


def name_players(
    people: Sequence[Person], holders: Mapping[str, Person], renamed_keep: Collection[str] = ()
) -> dict[str, Person]:
    """Each person under their player's name, in the roster's order.

    `holders` has the names given out so far, with what is known of who has each. One who is on the
    roster by another name now keeps their old one, if it is in `renamed_keep`.
    """
    found = _recognise(people, holders, renamed_keep)
    used = {*map(names.fold, holders)}
    own = {_folded(person.name) for person in people}
    numbers: dict[str, Iterator[int]] = defaultdict(lambda: count(2))

    def is_in_use(folded: str) -> bool:
        return folded in used or folded in own

    # In order of id, so that sorting the roster another way changes nothing.
    for person in sorted(people, key=lambda person: comparable(person.id)):
        if person in found:
            continue
        name = names.sanitize(person.name)
        folded = names.fold(name)
        if folded in used:
            numbered = (names.sanitize(name, f" ({number})") for number in numbers[folded])
            name = next(each for each in numbered if not is_in_use(names.fold(each)))
        used.add(names.fold(name))
        found[person] = name
    return {found[person]: person for person in people}


def unknown_holder(name: str) -> Person:
    """For a name that was not given out from a roster."""
    return Person(re.sub(r" \(\d+\)$", "", name))


def explain(players: Mapping[str, Person]) -> Iterator[str]:
    """A sentence for each person who does not play under the roster's name, or shares it."""
    namesakes = Counter(names.fold(person.name) for person in players.values())
    for name, person in players.items():
        folded = names.fold(person.name)
        if names.fold(name) == folded:
            if namesakes[folded] > 1:
                yield f"{person.label} plays as {name}."
        elif names.fold(name) == _folded(person.name):
            limit = f"a name is at most {names.MAX_BYTES} bytes"
            yield f"{person.label} is shortened to {name}, since {limit}."
        elif (stem := unknown_holder(name).name) != name and folded.startswith(names.fold(stem)):
            yield f"{person.label} plays as {name}, since somebody else may have that name."
        else:
            yield f"{person.label} still plays as {name}; to change that, release the old name."
    if ids := [name for name, person in players.items() if comparable(name) in person.own_ids()]:
        yield (
            f"Names such as {ids[0]} are ids or addresses, and anyone can see a player's name."
            " To keep them private, use a column of names."
        )


def _recognise(
    people: Sequence[Person], holders: Mapping[str, Person], renamed_keep: Collection[str]
) -> dict[Person, str]:
    """Those who have a name already. The surer signs are tried first, for everyone."""
    by_name: dict[str, set[str]] = defaultdict(set)
    by_id: dict[str, set[str]] = defaultdict(set)
    for name, holder in holders.items():
        for text in name, holder.name:
            by_name[_folded(text)].add(name)
        for id in *holder.ids().values(), holder.mailbox:
            by_id[id].add(name)
    by_id.pop("", None)
    namesakes = Counter(_folded(person.name) for person in people)

    def with_an_id(person: Person) -> set[str]:
        return set[str]().union(*(by_id[id] for id in (*person.ids().values(), person.mailbox)))

    def by_name_and_id(person: Person) -> list[str]:
        return [
            name
            for name in with_an_id(person) & by_name[_folded(person.name)]
            if _shared(person, holders[name]) or not person.differences(holders[name])
        ]

    def by_name_alone(person: Person) -> list[str]:
        folded = _folded(person.name)
        if namesakes[folded] > 1:
            return []
        possible = [
            name
            for name in by_name[folded]
            if not person.differences(holders[name])
            # The roster itself may have both "Wei Lin" and "Wei Lin (2)".
            and (names.fold(name) == folded or names.fold(name) not in namesakes)
        ]
        exact = [name for name in possible if names.fold(name) == folded]
        return exact if len(possible) == 1 or not person.ids() else []

    def by_id_alone(person: Person) -> list[str]:
        return [
            name
            for name in with_an_id(person)
            if name in renamed_keep and _is_renamed(person, holders[name])
        ]

    found: dict[Person, str] = {}
    taken: set[str] = set()
    for sign in by_name_and_id, by_name_alone, by_id_alone:
        for person in people:
            if person not in found and (possible := {*sign(person)} - taken):
                found[person] = min(possible)
                taken.add(found[person])
    return found


def _folded(name: str) -> str:
    return names.fold(names.sanitize(name))


def _shared(one: Person, other: Person) -> set[str]:
    """The ids that both have. A short number does not count: it may only be that of a row."""
    ours, theirs = one.own_ids(), other.own_ids()
    shared = ours & theirs | ours & {other.mailbox} | theirs & {one.mailbox}
    return {id for id in shared if not re.fullmatch(r"\d{1,3}", id)}


def _is_renamed(person: Person, holder: Person) -> bool:
    if person.differences(holder) - {"system_id"} or not (shared := _shared(person, holder)):
        return False
    # Two teachers may each number their students from 1001.
    return shared != {comparable(person.number)} or share_a_word(person.name, holder.name)
