"""A snapshot as bytes: JSON, with a version and a checksum.

Later releases must read what this one writes. A change that an older release would misread takes
a new `VERSION`, and a fixture beside the others in tests/restart/fixtures.
"""

import hashlib
import json
from typing import Any

from nimd.core.player import Terms
from nimd.games import GAMES, Position

VERSION = 1

#: Anything that JSON can hold.
Plain = Any


class Unreadable(Exception):
    """The snapshot cannot be trusted. The text says why."""


def encode(state: Plain) -> bytes:
    text = _text(state)
    return b'{"version":%d,"sha256":"%b","state":%b}' % (VERSION, _digest(text).encode(), text)


def decode(data: bytes) -> Plain:
    try:
        snapshot = json.loads(data)
        if snapshot["version"] > VERSION:
            raise Unreadable(f"it has version {snapshot['version']}, from a newer nimd")
        if snapshot["sha256"] == _digest(_text(snapshot["state"])):
            return snapshot["state"]
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise Unreadable("it is damaged")


def _text(state: Plain) -> bytes:
    return json.dumps(state, separators=(",", ":")).encode()


def _digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()


# Values that several parts hold


def dump_position(position: Position) -> Plain:
    return [position.game, str(position)]


def load_position(saved: Plain) -> Position:
    game, text = saved
    return GAMES[game].parse(text)


def dump_terms(terms: Terms) -> Plain:
    return [dump_position(terms.opening), terms.best_of]


def load_terms(saved: Plain) -> Terms:
    opening, best_of = saved
    return Terms(load_position(opening), best_of)
