"""Reading a rubric: the default, and a teacher's changes to it."""

import difflib
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Any

from attrs import evolve, frozen

from nimd.console import text_files
from nimd.console.arguments import WrongUsage

MAX_FILE_BYTES = 64 * 1024
MAX_POINTS = 10_000
#: Only a bundle has this file, beside default.toml.
BUILT_IN = "built-in.toml"

#: The keys that lead to a value in the file.
Keys = tuple[str, ...]


@frozen
class Rule:
    """What one cause costs. default.toml explains the fields."""

    cost: float | str = 0
    ordinary: float = 0
    strict: float = 0
    why: str = ""
    ignore: bool = False
    hide: bool = False
    #: Whether a teacher chose the cost, which is then never raised.
    is_exact: bool = False


@frozen
class Rubric:
    """The tables of default.toml."""

    tiers: Mapping[str, float]
    progress: Mapping[str, float]
    causes: Mapping[str, Rule]
    client: Mapping[str, float]

    def for_clients(self) -> "Rubric":
        """With a client's tiers in place of a server's."""
        protocol = self.client["protocol"]
        progress = {"OPEN": 0, "MOVE": protocol / 6, "finished": protocol / 3}
        return evolve(self, tiers=self.client, progress=progress)

    @property
    def minimum(self) -> float:
        """For a server that can finish a game."""
        return self.progress["finished"]


class _Mistake(Exception):
    """The keys of a wrong value, and what is wrong with it."""


@cache
def default() -> Rubric:
    tables = tomllib.loads((files(__package__) / "default.toml").read_text("utf-8"))
    causes = {id: Rule(**fields) for id, fields in tables["causes"].items()}
    return Rubric(tables["tiers"], tables["progress"], causes, tables["client"])


def built_in(base: Rubric) -> Rubric:
    """`base`, with the changes that `nimd bundle --rubric` has checked and stored, if any."""
    file = files(__package__) / BUILT_IN
    return _changed(base, _parse(text_files.decode(file.read_bytes()))) if file.is_file() else base


def read(path: str, base: Rubric) -> Rubric:
    """`base`, with the changes in a teacher's file. Raises `WrongUsage`."""
    try:
        text = text_files.read(path, MAX_FILE_BYTES)
        return _changed(base, _parse(text))
    except OSError as error:
        raise WrongUsage(f"cannot read {path}: {error.strerror}") from None
    except _Mistake as mistake:
        keys, problem = mistake.args
        raise WrongUsage(f"{path}: line {_line_of(keys, text)}: {problem}") from None
    except ValueError as error:
        raise WrongUsage(f"{path}: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        problem, _, place = str(error).partition(" (at ")
        line = found[0] if (found := re.search(r"\d+", place)) else text.count("\n")
        example = "write TOML, such as [causes] and then wrong-winner = 20"
        raise ValueError(f"line {line}: {problem}; {example}") from None


def _line_of(keys: Keys, text: str) -> int:
    """tomllib keeps no positions, so find the shortest start of the file that has these keys."""
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if keys[-1] in line or line.rstrip().endswith(("]", '"""')):
            with suppress(ValueError, KeyError):
                value = tomllib.loads("\n".join(lines[:number]))
                for key in keys:
                    value = value[key]
                return number
    return len(lines) - 1


def _changed(base: Rubric, changes: dict[str, Any]) -> Rubric:
    tiers, progress, causes = dict(base.tiers), dict(base.progress), dict(base.causes)
    tables: dict[str, dict[str, Any]] = {"tiers": tiers, "progress": progress, "causes": causes}
    tables["client"] = client = dict(base.client)
    for name in changes:
        for home in (home for home in tables if name in tables[home]):
            raise _Mistake((name,), f"put {name} under a line that says [{home}]")
    given = []
    for (name,), entries in _entries((), changes, tables):
        table = tables[name]
        for keys, value in _entries((name,), entries, table):
            is_rule = table is causes
            old = table[keys[-1]]
            its_tiers = client if keys[-1].startswith("client-") else tiers
            table[keys[-1]] = (
                _rule(keys, value, old, its_tiers) if is_rule else _number(keys, value)
            )
            given.append(keys)
    first = next(iter(tiers))
    for step in (step for step in progress if ("progress", step) not in given):
        progress[step] *= tiers[first] / (base.tiers[first] or 1)
    # Otherwise a server would lose points by getting further into a game.
    steps = [*(("progress", message) for message in progress), ("tiers", first)]
    for lower, higher in pairwise(steps):
        low, high = (tables[name][key] for name, key in (lower, higher))
        if low > high:
            problem = f"{'.'.join(lower)} ({low:g}) is above {'.'.join(higher)} ({high:g})"
            raise _Mistake(lower if lower in given else higher, f"{problem}; change one of them")
    return Rubric(tiers, progress, causes, client)


def _entries(keys: Keys, table: object, known: Collection[str]) -> Iterator[tuple[Keys, Any]]:
    if not isinstance(table, dict):
        raise _Mistake(keys, f"{keys[-1]} must be a table: write [{keys[-1]}] on a line of its own")
    for key, value in table.items():
        if key not in known:
            close = difflib.get_close_matches(key, known, 1)
            choices = ", ".join(known) if len(known) < 10 else "a cause's id, as a report gives it"
            advice = f"did you mean {close[0]}?" if close else f"use {choices}"
            raise _Mistake((*keys, key), f"{key} is unknown here; {advice}")
        yield (*keys, key), value


def _number(keys: Keys, value: Any) -> float:
    if type(value) not in (int, float) or not 0 <= value <= MAX_POINTS:
        raise _Mistake(keys, f"{keys[-1]} must be a number from 0 to {MAX_POINTS}, with no quotes")
    return float(value)


def _rule(keys: Keys, value: object, old: Rule, tiers: Collection[str]) -> Rule:
    if not isinstance(value, dict):
        fields = {"cost": _cost(keys, value, tiers)}
    else:
        known = ("cost", "ordinary", "strict", "why", "ignore", "hide")
        fields = {at[-1]: _field(at, item, tiers) for at, item in _entries(keys, value, known)}
    # A cost that stands alone holds in ordinary play and under --strict too.
    if "cost" in fields:
        fields = {"ordinary": 0, "strict": old.strict and fields["cost"]} | fields
    new = evolve(old, **fields)
    if isinstance(new.cost, str):
        new = evolve(new, ordinary=0, strict=0)
    elif 0 < new.ordinary < new.cost:
        raise _Mistake(keys, f"ordinary must be at least the cost, which is {new.cost:g}")
    is_repriced = (new.cost, new.ordinary) != (old.cost, old.ordinary)
    return evolve(new, is_exact=old.is_exact or is_repriced)


def _field(keys: Keys, value: object, tiers: Collection[str]) -> Any:
    name = keys[-1]
    if name == "cost":
        return _cost(keys, value, tiers)
    if name in ("ordinary", "strict"):
        return _number(keys, value)
    kind, words = (str, "text in quotes") if name == "why" else (bool, "true or false")
    if not isinstance(value, kind):
        raise _Mistake(keys, f"{name} must be {words}")
    return value


def _cost(keys: Keys, value: object, tiers: Collection[str]) -> Any:
    if value in ("ignore", "hide"):
        raise _Mistake(keys, f"write {keys[1]} = {{ {value} = true }}")
    return value if isinstance(value, str) and value in tiers else _number(keys, value)
