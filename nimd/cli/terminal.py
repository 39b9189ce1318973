"""Lines in and out: an editable prompt that news appears above, or plain lines from a pipe."""

import asyncio
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.shortcuts import CompleteStyle
from twisted.internet import asyncioreactor
from twisted.internet.defer import Deferred

from nimd.cli import output
from nimd.cli.running import Runner
from nimd.core import names
from nimd.runtime.worker import Worker

MAX_LINE_BYTES = 4096

#: Given the finished words of a line, the words that could come next.
Suggest = Callable[[list[str]], Iterable[str]]


class Pipe:
    """Input that cannot be edited: a pipe, a file or a dumb terminal."""

    def __init__(self, runner: Runner) -> None:
        #: Whether lines come from a script, which may be ahead of the game, and not from a person.
        self.scripted = not os.isatty(0)
        # A thread, because the reactor cannot watch a file.
        self._reader = Worker(runner.reactor.callFromThread, "input")

    def say(self, line: str = "", style: str = "") -> None:
        output.say(line, style)

    def ask(self, prompt: str) -> None:
        """Change the prompt, keeping whatever has been typed."""

    async def read(self) -> str | None:
        """The next line, or None once the user has finished."""
        line = await self._reader.run(_read_line)
        return names.decode(line).removeprefix("\ufeff") if line else None


class Prompt(Pipe):
    def __init__(self, runner: Runner, suggest: Suggest) -> None:
        super().__init__(runner)
        self._loop = asyncio.get_event_loop()
        # Not every terminal answers a question about the cursor, and none is needed.
        os.environ["PROMPT_TOOLKIT_NO_CPR"] = "1"
        self._session: PromptSession[str] = PromptSession(
            "> ",
            completer=_Completer(suggest),
            complete_style=CompleteStyle.READLINE_LIKE,
            complete_while_typing=False,
        )

    def say(self, line: str = "", style: str = "") -> None:
        app = self._session.app
        if app.is_running:
            app.renderer.erase()
            app.invalidate()
        super().say(line, style)

    def ask(self, prompt: str) -> None:
        self._session.message = names.printable(prompt)
        self._session.app.invalidate()

    async def read(self) -> str | None:
        typed: Deferred[str | None] = Deferred.fromFuture(self._loop.create_task(self._prompt()))
        return await typed

    async def _prompt(self) -> str | None:
        # Cancelling ends the prompt in good order, and so puts the terminal back as it was.
        with suppress(EOFError, asyncio.CancelledError):
            try:
                return await self._session.prompt_async(handle_sigint=False)
            except KeyboardInterrupt:
                pass
        return None


class _Completer(Completer):
    def __init__(self, suggest: Suggest) -> None:
        self._suggest = suggest

    def get_completions(self, document: Document, event: CompleteEvent) -> Iterator[Completion]:
        *finished, begun = document.text_before_cursor.lstrip().split(" ")
        for word in self._suggest([word.lower() for word in finished if word]):
            if word.startswith(begun):
                yield Completion(word, -len(begun))


def open_terminal(suggest: Suggest) -> tuple[Runner, Pipe]:
    """Call this before anything installs a reactor: prompt_toolkit needs the one on asyncio."""
    if not (os.isatty(0) and os.isatty(1)) or os.environ.get("TERM") in ("dumb", "unknown"):
        runner = Runner()
        return runner, Pipe(runner)
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    asyncioreactor.install(loop)
    runner = Runner()
    return runner, Prompt(runner, suggest)


def _read_line() -> bytes:
    """Unbuffered, because Python cannot exit while a thread holds a buffer's lock."""
    with suppress(OSError), open(0, "rb", buffering=0, closefd=False) as source:
        line = rest = source.readline(MAX_LINE_BYTES)
        while len(rest) == MAX_LINE_BYTES and not rest.endswith(b"\n"):
            rest = source.readline(MAX_LINE_BYTES)
        return line
    return b""
