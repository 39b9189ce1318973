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
    #: The bodies of any 300 Continued responses that came before it.
    news: str = ""


class Nim3Client(Client[Request, Response]):
    """A NIM/3.0 connection, on which the server only answers requests."""

    label = "nim3"
    _encode = staticmethod(codec.encode)
    _parse = staticmethod(codec.parse_response)

    @cached_property
    def _lock(self) -> DeferredLock:
        return DeferredLock()

    async def request(self, method: str, *parameters: str | int) -> Reply:
        """Send a request and await its reply, whatever the status. Concurrent calls queue."""
        async with self._lock:
            self.send(Request(method.upper(), tuple(map(str, parameters))))
            self._start_timeout()
            try:
                return await self._reply()
            except BaseException:
                self.close()  # The next caller would get this one's answer.
                raise
            finally:
                self._cancel_timeout()

    async def _reply(self) -> Reply:
        news: list[str] = []
        while (response := await self.receive()).status == Status.CONTINUED:
            news.append(response.body)
            if len(news) > MAX_CONTINUATIONS:
                raise ClientError("the server is talking nonsense: 300 Continued without end")
        return Reply(response.status, response.body, "\n".join(news))
