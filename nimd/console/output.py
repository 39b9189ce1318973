"""Printing. Whatever the text holds, it reaches the terminal as text."""

import os
import sys

from rich.style import Style

from nimd.core.names import printable


def say(line: str = "", style: str = "") -> None:
    """Print one line; in a style of rich's, such as "bold red", if colour is wanted."""
    line = printable(line)
    colour = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
    if style and colour and not os.environ.get("NO_COLOR"):
        line = Style.parse(style).render(line)
    print(line, flush=True)
