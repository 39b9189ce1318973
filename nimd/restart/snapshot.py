"""A snapshot as bytes: JSON, with a version and a checksum.

Later releases must read what this one writes. A change that an older release would misread takes
a new `VERSION`, and a fixture beside the others in tests/restart/fixtures.
"""

import hashlib
import json

from nimd.runtime.json_types import Json

VERSION = 1


class Unreadable(Exception):
    """The snapshot cannot be trusted. The text says why."""


def encode(state: Json) -> bytes:
    text = _text(state)
    return b'{"version":%d,"sha256":"%b","state":%b}' % (VERSION, _digest(text).encode(), text)


def decode(data: bytes) -> Json:
    try:
        snapshot = json.loads(data)
        if snapshot["version"] > VERSION:
            raise Unreadable(f"it has version {snapshot['version']}, from a newer nimd")
        if snapshot["sha256"] == _digest(_text(snapshot["state"])):
            return snapshot["state"]
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise Unreadable("it is damaged")


def _text(state: Json) -> bytes:
    return json.dumps(state, separators=(",", ":")).encode()


def _digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()
