"""Reading and parsing lines, from a line editor on a terminal or from a pipe."""

import asyncio
import os
import re
import unicodedata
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
from nimd.protocols.framing import read_number
from nimd.runtime.worker import Worker
from nimd.terminal.runner import Runner

QUIT = ("quit", "q", "exit", "bye")

#: Given the finished words of a line, the words that could come next.
Suggest = Callable[[list[str]], Iterable[str]]


class Terminal:
    """Line input from a person or a script, and output to them."""

    #: Whether lines come from a script, which may be ahead of the game and cannot try again.
    scripted = False

    def say(self, line: str = "", style: str = "") -> None:
        output.say(keys.redact(line), style)

    def refuse(self, why: str) -> None:
        """Reject the last line read."""
        self.say(why, "yellow")

    def set_prompt(self, prompt: str) -> None:
        """Change the prompt, keeping whatever has been typed."""

    async def read(self) -> str | None:
        """The next line, normalised, or None once the user has finished."""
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
        if self.scripted:  # Continuing would play every later move a turn early.
            raise Failed(f"line {self._line_number}: {why}")
        super().refuse(why)

    async def read(self) -> str | None:
        try:
            return await self._reader.run(self._next_line)
        except text_files.NotText as error:
            raise Failed(error) from None

    def _next_line(self) -> str | None:
        for line in map(normalise, self._lines):
            self._line_number += 1
            if line or not self.scripted:
                return line
        return None


class Prompt(Terminal):
    """A line editor with history and completion, which prints output above the prompt."""

    def __init__(self, suggest: Suggest) -> None:
        self._loop = asyncio.get_event_loop()
        # Some terminals never answer a cursor position request, and we do not need one.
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

    def set_prompt(self, prompt: str) -> None:
        self._session.message = names.printable(keys.redact(prompt))
        self._session.app.invalidate()

    async def read(self) -> str | None:
        typed: Deferred[str | None] = Deferred.fromFuture(self._loop.create_task(self._prompt()))
        return await typed

    async def _prompt(self) -> str | None:
        # On cancellation, prompt_toolkit restores the terminal's modes.
        with suppress(EOFError, asyncio.CancelledError):
            try:
                return normalise(await self._session.prompt_async(handle_sigint=False))
            except KeyboardInterrupt:
                pass
        return None


class _Completer(Completer):
    """Completes the last word from the suggestions."""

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
    loop = asyncio.SelectorEventLoop()  # Twisted cannot use the loop that Windows defaults to.
    asyncio.set_event_loop(loop)
    asyncioreactor.install(loop)
    return Runner(), Prompt(suggest)


def _standard_input() -> Iterator[bytes]:
    """Unbuffered, because Python cannot exit while a thread holds a buffer's lock."""
    with suppress(OSError):
        yield from iter(lambda: os.read(0, 4096), b"")


# Separators that people and spreadsheets put between numbers.
_BETWEEN_NUMBERS = re.compile(r"""[\s,;、"'()\[\]]+""")
_TAKE = re.compile(
    r"(?i)(?:take|remove) (\S+) (?:(?:stone|object|coin)s? )?from (?:(?:pile|set|heap) )?(\S+?)\.?"
)


def normalise(line: str) -> str:
    """Strip any `#` comment, collapse spaces, and convert full-width characters to ASCII."""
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
