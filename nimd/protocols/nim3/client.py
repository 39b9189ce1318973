"""A NIM/3.0 client."""

from attrs import frozen
from twisted.internet.defer import DeferredLock

from nimd.protocols.client import ANSWER_SECONDS, Client, ClientError, Trace
from nimd.protocols.nim3 import codec
from nimd.protocols.nim3.codec import Request, Response, Status
from nimd.runtime.timers import Clock, cancel

__all__ = ["Nim3Client", "Reply"]

MAX_CONTINUATIONS = 100


@frozen
class Reply:
    status: int
    body: str
    #: What had been waiting for this user, and came first as 300 Continued.
    news: str = ""


class Nim3Client(Client[Request, Response]):
    def __init__(self, clock: Clock | None = None, trace: Trace | None = None) -> None:
        super().__init__(clock, trace)
        self._one_at_a_time = DeferredLock()

    def _encode(self, message: Request) -> bytes:
        return codec.encode(message)

    def _parse(self, data: bytes) -> tuple[Response | None, bytes]:
        return codec.parse_response(data)

    async def request(self, method: str, *parameters: str | int) -> Reply:
        """Ask, and wait for the answer, which may be a refusal. Callers take turns."""
        async with self._one_at_a_time:
            self.send(Request(method.upper(), tuple(map(str, parameters))))
            overdue = self._clock.callLater(ANSWER_SECONDS, self._give_up)
            try:
                return await self._reply()
            except BaseException:
                self.close()  # The next caller would get this one's answer.
                raise
            finally:
                cancel(overdue)

    async def _reply(self) -> Reply:
        news: list[str] = []
        while (response := await self.receive()).status == Status.CONTINUED:
            news.append(response.body)
            if len(news) > MAX_CONTINUATIONS:
                raise ClientError("the server is talking nonsense: 300 Continued without end")
        return Reply(response.status, response.body, "\n".join(news))
