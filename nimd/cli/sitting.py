"""One person's games at a terminal: what they are shown, and what their words do."""

import argparse
import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

from twisted.internet.defer import Deferred

from nimd.cli.arguments import Failed
from nimd.cli.running import Runner
from nimd.cli.terminal import Pipe
from nimd.games import IllegalMove, Move, Position, choose_move
from nimd.games.rules import DRAWN, LOST, WON
from nimd.protocols.framing import read_number, show
from nimd.protocols.hello.client import HelloClient
from nimd.protocols.ngp.client import NGPClient
from nimd.protocols.seat import Event, Happened, Seat
from nimd.protocols.ttt.client import TTTClient
from nimd.runtime.timers import within

#: When a script ends, the opponent gets this long to finish the game.
LAST_WORD_SECONDS = 2


class Game(NamedTuple):
    rules: str
    form: str
    example: str
    #: What to take from each typed number to get a `Move`.
    origin: Move
    commands: tuple[str, ...]


NIM = Game(
    "Nim: take one or more stones from one pile. Whoever takes the last stone wins.",
    "PILE COUNT",
    "2 3 takes 3 stones from pile 2",
    (1, 0),
    ("hint",),
)
TICTACTOE = Game(
    "Tic-tac-toe: X moves first, and three in a row, column or diagonal win.",
    "ROW COLUMN",
    "1 3 is the top right corner",
    (1, 1),
    ("hint", "draw"),
)
PROTOCOLS: dict[str, tuple[type[Seat[Any, Any]], Game]] = {
    "ngp": (NGPClient, NIM),
    "hello": (HelloClient, NIM),
    "ttt": (TTTClient, TICTACTOE),
}

_YES, _NO, _QUIT = ("y", "yes"), ("n", "no"), ("quit", "q", "exit")
_ACCEPT, _DECLINE = ("accept", "draw", *_YES), ("reject", "decline", *_NO)
_PROSPECTS = {WON: "You can force a win", DRAWN: "You can hold a draw", LOST: "Best play beats you"}


def suggest(finished: list[str]) -> list[str]:
    return [] if finished else ["hint", "help", "quit"]


class Sitting:
    def __init__(self, runner: Runner, terminal: Pipe, options: argparse.Namespace) -> None:
        self._runner = runner
        self._terminal = terminal
        self._say = terminal.say
        self._options = options
        self._kind, self._game = PROTOCOLS[options.protocol]
        self._news: Deferred[None] = Deferred()
        self._answered = False

    async def run(self) -> None:
        await self._sit_down()
        try:
            while (line := await self._terminal.read()) is not None:
                words = unicodedata.normalize("NFKC", line).strip().lower()
                if words in _QUIT:
                    break
                if self._terminal.scripted:
                    await self._wait_for_its_moment(words)
                answer = words.rpartition(" ")[2]  # A half-typed move may stand before it.
                if not self._seat.outcome:
                    self._obey(words)
                elif answer in _YES:
                    await self._sit_down(again=True)
                elif answer in (*_NO, ""):
                    return
                else:
                    self._say("That game is over. Type y for another, or n to leave.")
                self._prompt()
            if self._terminal.scripted:
                await self._until(self._wanted, LAST_WORD_SECONDS)
                if line is None and not self._answered:
                    raise Failed("the input has ended, and the server has not answered")
        finally:
            await self._leave()

    async def _sit_down(self, again: bool = False) -> None:
        options = self._options
        trace = self._trace if options.trace else None
        self._seat = await self._kind.connect(options.host, options.port, trace=trace)
        if not again:
            self._help()
        self._seat.join(options.name)
        self._following = self._runner.start(self._follow(self._seat))

    async def _leave(self) -> None:
        self._following.cancel()
        seat = self._seat
        if seat.position and not seat.outcome and seat.can_resign:
            seat.resign()
        await seat.close()

    # What the server says

    async def _follow(self, seat: Seat[Any, Any]) -> None:
        while not seat.outcome:
            self._show(await seat.next_event())
            self._answered = True
            self._prompt()
            news, self._news = self._news, Deferred()
            news.callback(None)
        await seat.close()

    def _show(self, event: Event) -> None:
        seat = self._seat
        match event.what:
            case Happened.WAITING:
                self._say("Waiting for an opponent...")
            case Happened.STARTED:
                mark = f" You are {'XO'[seat.seat]}." if self._game is TICTACTOE else ""
                self._say(f"You are playing {seat.opponent}.{mark}", "bold")
                self._draw()
            case Happened.MOVED | Happened.ENDED:
                if event.words:
                    self._say(event.words)
                self._draw(picture=bool(event.words) or not seat.outcome)
            case Happened.REFUSED:
                self._say(f"Refused: {event.words.rstrip('.')}.", "yellow")
            case Happened.DRAW_OFFERED:
                self._say(f"{seat.opponent} offers a draw. Type accept or reject.", "bold")
            case Happened.DRAW_DECLINED:
                self._say(f"{seat.opponent} declines the draw.")

    def _draw(self, picture: bool = True) -> None:
        seat = self._seat
        assert seat.position is not None
        for line in ["", *seat.position.picture(), ""] if picture else []:
            self._say(f"    {line}".rstrip())
        if outcome := seat.outcome:
            verdict = {True: "You win!", False: "You lose.", None: "It is a draw."}[outcome.won]
            self._say(f"{outcome.why} {verdict}", "bold")
            self._say("Play again? (y/n)")
        elif seat.my_turn:
            self._say("Your move.", "bold green")
        else:
            self._say(f"{seat.opponent} is to move.")

    def _prompt(self) -> None:
        seat = self._seat
        if seat.outcome:
            self._terminal.ask("y/n> ")
        elif seat.offer_received:
            self._terminal.ask("accept/reject> ")
        else:
            self._terminal.ask(f"{self._game.form}> " if seat.may_move else "> ")

    def _trace(self, direction: str, data: bytes) -> None:
        self._say(f"{direction} {show(data, len(data))[1:-1]}", "dim")

    # What the player says

    def _obey(self, words: str) -> None:
        seat = self._seat
        if words in ("help", "?"):
            self._help()
        elif not words:
            pass
        elif seat.position is None:
            self._say("The game has not begun. Type quit to stop waiting.")
        elif seat.offer_received and words in _ACCEPT + _DECLINE:
            seat.answer_draw(accept=words in _ACCEPT)
        elif words == "resign" and seat.can_resign:
            seat.resign()
        elif words == "resign":
            self._say("This protocol has no way to resign. Type quit to forfeit.")
        elif seat.offer_received:
            self._say("Answer the offer first: accept or reject.")
        elif seat.offer_made:
            self._say(f"{seat.opponent} has yet to answer your offer.")
        elif words == "draw" and seat.position.can_be_drawn:
            seat.offer_draw()
            self._say("You offer a draw.")
        else:
            self._move_or_hint(seat.position, words)

    def _move_or_hint(self, position: Position, words: str) -> None:
        game = self._game
        numbers = [read_number(word) for word in re.split(r"[\s,]+", words)]
        if words != "hint" and (len(numbers) != 2 or None in numbers):
            self._say(f"Type {game.form} ({game.example}), or help.", "yellow")
        elif not self._seat.may_move:
            self._say("It is not your turn.", "yellow")
        elif words == "hint":
            first, second = choose_move(position)
            move = f"{first + game.origin[0]} {second + game.origin[1]}"
            self._say(f"Hint: try {move}. {_PROSPECTS[position.value]}.")
        else:
            try:
                self._seat.move(
                    ((numbers[0] or 0) - game.origin[0], (numbers[1] or 0) - game.origin[1])
                )
            except IllegalMove as illegal:
                self._say(str(illegal), "yellow")

    def _help(self) -> None:
        self._say(self._game.rules)
        self._say(f"Move with {self._game.form}: {self._game.example}.")
        commands = [*self._game.commands, *["resign"] * self._kind.can_resign, "help", "quit"]
        self._say(f"Other commands: {', '.join(commands)}.")

    # A script's lines arrive early, so each waits for the moment when a person would type it.

    def _wanted(self) -> bool:
        return bool(self._seat.may_move or self._seat.offer_received or self._seat.outcome)

    async def _wait_for_its_moment(self, words: str) -> None:
        if words in ("draw", "resign"):
            await self._until(lambda: bool(self._seat.position and not self._seat.sent))
        elif words not in ("help", "?", ""):
            await self._until(self._wanted)
            while self._seat.offer_received and words not in _ACCEPT + _DECLINE:
                self._seat.answer_draw(accept=False)  # The script means to play on.
                await self._until(self._wanted)

    async def _until(self, ready: Callable[[], bool], seconds: float | None = None) -> None:
        while not ready():
            if seconds is None:
                await self._news
            elif not await within(self._runner.reactor, seconds, self._news):
                return
