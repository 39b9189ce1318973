"""The cases: a file for each tier, and a table for each case. Graders refer to ids, so they stay.

Steps are separated by lines or semicolons. Each is a client, a verb from `play.verbs` and what the
verb needs; or `server` and a verb from `play.soak`. A client connects when it is first
mentioned. {a} is a's name, eight characters that no other case uses; <BODY> is a frame with the
right length; and (PILE COUNT) is a move's two fields. After `a pairs b` or `a meets b`, a is
player 1, whichever of them the server chose.

`about TOPIC ...` says what the steps after it are testing, which is how a cause knows its failures.
Once a FAIL has come as it should, the topic is after-refusal (31 to 33) or after-error.
"""

import tomllib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

from attrs import frozen

#: In the order in which a server is built. Each includes those before it.
TIERS = ("single", "concurrent", "extra")
#: A client's cases have steps of their own, which protocol.toml explains.
CLIENT_TIERS = ("protocol", "play")
ALL_TIERS = (*TIERS, *CLIENT_TIERS)
#: The case that is charged with crashes and intermittent failures that no other case owns.
WHOLE_RUN = "whole-run"


@frozen
class Case:
    """One rule of the protocol, and the steps that test it."""

    id: str
    tier: str
    rule: str
    steps: str
    #: The protocol only recommends the rule.
    recommended: bool = False
    #: Players with correct clients could bring it about, so a failure here costs more.
    ordinary: bool = False
    #: It needs a server that has had no other clients.
    fresh: bool = False


@cache
def load(tiers: tuple[str, ...] = TIERS) -> Sequence[Case]:
    return [
        Case(id, tier, **case)
        for tier in tiers
        for id, case in tomllib.loads((files(__package__) / f"{tier}.toml").read_text()).items()
    ]
