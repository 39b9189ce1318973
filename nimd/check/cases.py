"""The cases, which are declared in cases.toml."""

import tomllib
from importlib.resources import files

from attrs import frozen

#: In the order in which a server is built. Each includes those before it.
TIERS = ("single", "concurrent", "extra")


@frozen
class Case:
    id: str
    tier: str
    rule: str
    steps: str
    #: The protocol only recommends the rule.
    recommended: bool = False


def load() -> list[Case]:
    tiers = tomllib.loads(files(__package__).joinpath("cases.toml").read_text())
    return [Case(id, tier, **case) for tier in TIERS for id, case in tiers[tier].items()]
