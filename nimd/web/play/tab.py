"""One open page, and finding out whether it is still there."""

from collections import deque
from collections.abc import Callable
from typing import Any

from nimd.web.http.websocket import Page, text_frame

MAX_UNANSWERED = 32


class Tab:
    """A page that can be asked to answer. A silent link takes most of a minute to close."""

    def __init__(self, page: Page) -> None:
        self.page = page
        #: False for the page of an earlier release, which is taken to be there while connected.
        self.answers = False
        self._asked = 0
        self._unanswered: deque[tuple[int, Callable[[], None]]] = deque(maxlen=MAX_UNANSWERED)

    def send(self, message: dict[str, Any]) -> None:
        self.page.write(text_frame(message))

    def confirm(self, then: Callable[[], None]) -> None:
        """Call `then` once the page has shown that it has everything sent so far, if it does."""
        if self.answers:
            self._asked += 1
            self._unanswered.append((self._asked, then))
            self.send({"type": "ask", "number": self._asked})
        else:
            then()

    def answered(self, number: int) -> None:
        self.answers = True
        # Capped, or a large number would also answer questions that the callbacks go on to ask.
        number = min(number, self._asked)
        while self._unanswered and self._unanswered[0][0] <= number:
            self._unanswered.popleft()[1]()
