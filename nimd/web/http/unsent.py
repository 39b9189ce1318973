"""The limit on large answers that slow readers have left in memory."""

from nimd.web.http.exchange import HttpError

#: As much as any connection may leave unread. An answer above this size is large.
SMALL_BYTES = 64 * 1024
MAX_BYTES = 64 * 1024 * 1024


class UnsentAnswers:
    """The size of each large answer that is still being sent, by its connection."""

    def __init__(self) -> None:
        self._sizes: dict[object, int] = {}

    def add(self, connection: object, size: int) -> None:
        """Raises `HttpError` if there is no room."""
        if size > SMALL_BYTES:
            if sum(self._sizes.values()) + size > MAX_BYTES:
                raise HttpError(503, "Too many large answers are being sent. Try again shortly.")
            self._sizes[connection] = size

    def discard(self, connection: object) -> None:
        self._sizes.pop(connection, None)
