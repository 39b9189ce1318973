"""An API request's parameters, and a page of rows in answer to them."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import TypeVar
from urllib.parse import urlencode

from nimd.games import GAMES
from nimd.records import rows
from nimd.records.rows import Row
from nimd.web.http.exchange import JSON, HttpError, Response, to_json

T = TypeVar("T")

ROWS, MAX_ROWS = 20, 100
#: Skipping costs as much as reading.
MAX_SKIPPED = 1_000_000
LARGEST_ID = 2**63 - 1


class Query:
    """A request's parameters. Each raises `HttpError` if it is not what it should be."""

    def __init__(self, given: dict[str, list[str]], known: Sequence[str]) -> None:
        for key, values in given.items():
            if key not in known or len(values) > 1:
                allowed = f"{', '.join(known)}, each once" if known else "no parameters"
                raise HttpError(400, f"This takes {allowed}.")
        self.given = {key: values[0] for key, values in given.items()}
        self.limit = self.number("limit", 1, MAX_ROWS) or ROWS
        self.offset = self.number("offset", 0, MAX_SKIPPED) or 0
        self.game = self.choice("game", GAMES)
        self.search = self.given.get("search", "")

    def number(self, key: str, least: int, most: int) -> int | None:
        return number(key, self.given[key], least, most) if key in self.given else None

    def choice(self, key: str, choices: Collection[str]) -> str | None:
        if key in self.given and self.given[key] not in choices:
            raise HttpError(400, f"{key} is one of {', '.join(choices)}.")
        return self.given.get(key)

    def time(self, key: str) -> float | None:
        if key not in self.given:
            return None
        # The plus sign of a zone, unless it was escaped, has arrived as a space.
        text = re.sub(r"(:[\d.]+) (?=[\d:]+$)", r"\1+", self.given[key])
        try:
            return rows.read_time(text)
        except ValueError as error:
            raise HttpError(400, f"For {key}, {error}.") from None

    def page_of(self, things: Sequence[T], row: Callable[[T], Row]) -> Response:
        shown = things[self.offset : self.offset + self.limit]
        return self.page([*map(row, shown)], len(things))

    def page(self, shown: list[Row], total: int) -> Response:
        headers = {"X-Total-Count": str(total)}
        if total > self.offset + self.limit:
            headers |= self.link(offset=self.offset + self.limit)
        return answer(shown, headers)

    def link(self, **step: int) -> dict[str, str]:
        """The header that gives the next page's address."""
        rest = {key: value for key, value in self.given.items() if key != "offset"}
        return {"Link": f'<?{urlencode(rest | step)}>; rel="next"'}


def number(meaning: str, text: str, least: int = 0, most: int = LARGEST_ID) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 20 and least <= int(text) <= most):
        raise HttpError(400, f"{meaning} is a whole number from {least} to {most}.")
    return int(text)


def answer(value: object, headers: dict[str, str] | None = None) -> Response:
    # Escaped so that a name is not markup even to a reader that ignores the content type.
    body = to_json(value).replace("<", r"\u003c").encode() + b"\n"
    # Not stored, so that a name which the host has had forgotten stays in no cache.
    return Response(body, JSON, {"Cache-Control": "no-store", **(headers or {})})
