"""A NIM/3.0 client."""

from functools import cached_property

from attrs import frozen
from twisted.internet.defer import DeferredLock

from nimd.protocols.client import Client, ClientError
from nimd.protocols.nim3 import codec
from nimd.protocols.nim3.codec import Request, Response, Status

__all__ = ["Nim3Client", "Reply"]

MAX_CONTINUATIONS = 100


@frozen
class Reply:
    """The answer to one request."""

    status: int
    body: str
    #: What had been waiting for this user, and came first as 300 Continued.
    news: str = ""


class Nim3Client(Client[Request, Response]):
    """A NIM/3.0 connection, on which the server speaks only in answer to a request."""

    label = "nim3"

    @cached_property
    def _one_at_a_time(self) -> DeferredLock:
        return DeferredLock()

    def _encode(self, message: Request) -> bytes:
        return codec.encode(message)

    def _parse(self, data: bytes) -> tuple[Response | None, bytes]:
        return codec.parse_response(data)

    async def request(self, method: str, *parameters: str | int) -> Reply:
        """Ask, and wait for the answer, which may be a refusal. Callers take turns."""
        async with self._one_at_a_time:
            self.send(Request(method.upper(), tuple(map(str, parameters))))
            self._expect_answer()
            try:
                return await self._reply()
            except BaseException:
                self.close()  # The next caller would get this one's answer.
                raise
            finally:
                self._answered()

    async def _reply(self) -> Reply:
        news: list[str] = []
        while (response := await self.receive()).status == Status.CONTINUED:
            news.append(response.body)
            if len(news) > MAX_CONTINUATIONS:
                raise ClientError("the server is talking nonsense: 300 Continued without end")
        return Reply(response.status, response.body, "\n".join(news))
