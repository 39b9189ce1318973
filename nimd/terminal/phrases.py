"""What a typed line says. `play` and `shell` read theirs alike."""

import re
import unicodedata

from nimd.protocols.framing import read_number

# A list of numbers, as a keyboard in any country or a spreadsheet writes one.
_BETWEEN_NUMBERS = re.compile(r"""[\s,;、"'()\[\]]+""")
_TAKE = re.compile(
    r"(?i)(?:take|remove) (\S+) (?:(?:stone|object|coin)s? )?from (?:(?:pile|set|heap) )?(\S+?)\.?"
)


def tidy(line: str) -> str:
    """Without its `#` comment, with single spaces, and with full-width characters made plain."""
    plain = unicodedata.normalize("NFKC", line).partition("#")[0]
    visible = "".join(char for char in plain if unicodedata.category(char) != "Cf")
    return " ".join(visible.split()).strip(",; ")


def read_pair(text: str) -> tuple[int, int] | None:
    """The two numbers of `5 9`, `5,9` or `(5, 9)`."""
    match [read_number(word) for word in _BETWEEN_NUMBERS.split(text) if word]:
        case [int(first), int(second)]:
            return first, second
    return None


def read_nim_move(text: str) -> tuple[int, int] | None:
    """The pile, counted from 1, and the count in `5 9` or in `take 9 from 5`."""
    found = _TAKE.fullmatch(text)
    return read_pair(f"{found[2]} {found[1]}" if found else text)
