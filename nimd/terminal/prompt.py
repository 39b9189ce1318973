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

from nimd.console import output, text_files
from nimd.console.arguments import Failed
from nimd.core import names
from nimd.core.names import keys
from nimd.runtime.worker import Worker
from nimd.terminal import phrases
from nimd.terminal.running import Runner

QUIT = ("quit", "q", "exit", "bye")

#: Given the finished words of a line, the words that could come next.
Suggest = Callable[[list[str]], Iterable[str]]


class Terminal:
    """Where a person's or a script's lines come from, and where the answers go."""

    #: Whether lines come from a script, which may be ahead of the game and cannot try again.
    scripted = False

    def say(self, line: str = "", style: str = "") -> None:
        output.say(keys.redact(line), style)

    def refuse(self, why: str) -> None:
        """Turn down the latest line."""
        self.say(why, "yellow")

    def ask(self, prompt: str) -> None:
        """Change the prompt, keeping whatever has been typed."""

    async def read(self) -> str | None:
        """The next line, tidied, or None once the user has finished."""
        raise NotImplementedError


class Pipe(Terminal):
    """Input that cannot be edited: a script in a pipe or a file, or a dumb terminal."""

    def __init__(self, runner: Runner, chunks: Iterable[bytes], scripted: bool = True) -> None:
        self.scripted = scripted
        self._lines = text_files.lines(chunks)
        self._line_number = 0
        # A thread, because the reactor cannot watch a file.
        self._reader = Worker(runner.reactor.callFromThread, "input")

    def refuse(self, why: str) -> None:
        if self.scripted:  # To go on would play each later move a turn too soon.
            raise Failed(f"line {self._line_number}: {why}")
        super().refuse(why)

    async def read(self) -> str | None:
        try:
            return await self._reader.run(self._next_line)
        except text_files.NotText as error:
            raise Failed(error) from None

    def _next_line(self) -> str | None:
        for line in map(phrases.tidy, self._lines):
            self._line_number += 1
            if line or not self.scripted:
                return line
        return None


class Prompt(Terminal):
    """A line editor with history and completion, which news does not disturb."""

    def __init__(self, suggest: Suggest) -> None:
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
        self._session.message = names.printable(keys.redact(prompt))
        self._session.app.invalidate()

    async def read(self) -> str | None:
        typed: Deferred[str | None] = Deferred.fromFuture(self._loop.create_task(self._prompt()))
        return await typed

    async def _prompt(self) -> str | None:
        # Cancelling ends the prompt in good order, and so puts the terminal back as it was.
        with suppress(EOFError, asyncio.CancelledError):
            try:
                return phrases.tidy(await self._session.prompt_async(handle_sigint=False))
            except KeyboardInterrupt:
                pass
        return None


class _Completer(Completer):
    """Offers the suggested words that begin as the last word does."""

    def __init__(self, suggest: Suggest) -> None:
        self._suggest = suggest

    def get_completions(self, document: Document, event: CompleteEvent) -> Iterator[Completion]:
        *finished, begun = document.text_before_cursor.lstrip().split(" ")
        for word in self._suggest([word.lower() for word in finished if word]):
            if word.startswith(begun):
                yield Completion(word, -len(begun))


def open_terminal(suggest: Suggest) -> tuple[Runner, Terminal]:
    """Call this before anything installs a reactor: prompt_toolkit needs the one on asyncio."""
    if not (os.isatty(0) and os.isatty(1)) or os.environ.get("TERM") in ("dumb", "unknown"):
        runner = Runner()
        return runner, Pipe(runner, _standard_input(), scripted=not os.isatty(0))
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    asyncioreactor.install(loop)
    return Runner(), Prompt(suggest)


def _standard_input() -> Iterator[bytes]:
    """Unbuffered, because Python cannot exit while a thread holds a buffer's lock."""
    with suppress(OSError):
        yield from iter(lambda: os.read(0, 4096), b"")
