"""The type of what goes into a restart's snapshot."""

from typing import Any

#: Anything that JSON can hold.
Json = Any
