"""Counting things in English."""


def plural(count: float, noun: str, spec: str = ",") -> str:
    """Such as 1 game, or 1,200 games. `spec` is the number's format."""
    return f"{count:{spec}} {noun}{'' if count == 1 else 's'}"


def agree(count: float, one: str, many: str) -> str:
    """The form of a verb that agrees with `count`."""
    return one if count == 1 else many
