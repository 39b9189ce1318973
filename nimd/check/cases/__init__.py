"""The cases: a file for each tier, and a table for each case. Graders refer to ids, so they stay.

Steps are separated by lines or semicolons. Each is a client, a verb and what the verb needs; the
verbs are the methods of `Scene`. A client connects when it is first mentioned. {a} is a's name,
eight characters that no other case uses, and <BODY> is a frame with the right length. After
`a pairs b` or `a meets b`, a is player 1, whichever of them the server chose.
"""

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
    return [
        Case(id, tier, **case)
        for tier in TIERS
        for id, case in tomllib.loads((files(__package__) / f"{tier}.toml").read_text()).items()
    ]
