"""One person's games in `nimd play`: showing the server's events and handling input."""

from collections.abc import Callable
from typing import Any, NamedTuple

from twisted.internet.defer import Deferred, TimeoutError

from nimd.console.addresses import Address
from nimd.console.arguments import Failed
from nimd.core.names.keys import redact
from nimd.games import IllegalMove, Move, Nim, Position, choose_move
from nimd.games.rules import DRAWN, LOST, WON
from nimd.protocols.hello.client import HelloClient
from nimd.protocols.ngp.client import NGPClient
from nimd.protocols.seat import DrawOffer, Event, EventType, GameClient, Phase
from nimd.protocols.ttt.client import TTTClient
from nimd.terminal.prompt import QUIT, Terminal, read_nim_move, read_pair
from nimd.terminal.runner import SILENCE_SECONDS, Runner, connect
from nimd.terminal.variants import wrong_game_advice

#: When a script ends, the opponent gets this long to finish the game.
SCRIPT_GRACE_SECONDS = 2


class Game(NamedTuple):
    """How a game is explained and typed."""

    rules: str
    form: str
    example: str
    read_move: Callable[[str], tuple[int, int] | None]
    #: What to subtract from the typed numbers to get a `Move`.
    origin: Move
    commands: tuple[str, ...]


NIM = Game(
    "Nim: take one or more stones from one pile. Whoever takes the last stone wins.",
    "PILE COUNT",
    "2 3, or take 3 from 2, takes 3 stones from pile 2",
    read_nim_move,
    (1, 0),
    ("board", "hint"),
)
TICTACTOE = Game(
    "Tic-tac-toe: X moves first, and three in a row, column or diagonal win.",
    "ROW COLUMN",
    "1 3 is the top right corner",
    read_pair,
    (1, 1),
    ("board", "hint", "draw"),
)
PROTOCOLS: dict[str, tuple[type[GameClient[Any, Any]], Game]] = {
    "ngp": (NGPClient, NIM),
    "hello": (HelloClient, NIM),
    "ttt": (TTTClient, TICTACTOE),
}

_YES, _NO, _HELP = ("y", "yes"), ("n", "no"), ("help", "?")
_ACCEPT, _DECLINE = ("accept", "draw", *_YES), ("reject", "decline", *_NO)
_PROSPECTS = {WON: "You can force a win", DRAWN: "You can hold a draw", LOST: "Best play beats you"}


def suggest(finished: list[str]) -> list[str]:
    return [] if finished else ["board", "hint", "help", "quit"]


class Session:
    """One player's games. `run` handles input while `_show_events` prints the server's events."""

    def __init__(
        self,
        runner: Runner,
        terminal: Terminal,
        address: Address,
        name: str,
        protocol: str,
        trace: bool = False,
        ngp_game: type[Nim] = Nim,
    ) -> None:
        self._runner = runner
        self._terminal = terminal
        self._say = terminal.say
        self._refuse = terminal.refuse
        self._address = address
        self._name = name
        self._client_class, self._game = PROTOCOLS[protocol]
        self._trace = trace
        self._ngp_game = ngp_game
        if ngp_game is not Nim:
            self._game = NIM._replace(rules=f"{ngp_game.title}. {ngp_game.rule}")
        #: Fires at the next event, for a script that is waiting.
        self._next_event: Deferred[None] = Deferred()

    async def run(self) -> None:
        await self._join(show_help=True)
        try:
            while (line := await self._terminal.read()) is not None and line.lower() not in QUIT:
                words = line.lower()
                if self._terminal.scripted:
                    await self._wait_until_ready_for(words)
                answer = words.rpartition(" ")[2]  # A half-typed move may stand before it.
                if not self._client.outcome:
                    if words:
                        self._handle_command(words)
                    if self._terminal.scripted:
                        await self._wait_for_move_result()
                elif answer in _YES:
                    await self._join()
                elif answer in (*_NO, ""):
                    return
                else:
                    self._say("That game is over. Type y for another, or n to leave.")
                self._prompt()
            if self._terminal.scripted:
                await self._finish_script()
        finally:
            await self._leave()

    async def _join(self, show_help: bool = False) -> None:
        self._client = await connect(
            self._runner, self._client_class, self._address, self._say, self._trace
        )
        if isinstance(self._client, NGPClient):
            self._client.game = self._ngp_game
        self._client.join(self._name)
        self._event_job = self._runner.start(self._show_events(self._client, show_help))

    async def _leave(self) -> None:
        self._event_job.cancel()
        client = self._client
        if client.position and not client.outcome and client.can_resign:
            client.resign()
        await client.close()

    # Server events

    async def _show_events(self, client: GameClient[Any, Any], show_help: bool) -> None:
        event = await client.next_event()
        if show_help:  # Only after the first event, which proves that the port is right.
            self._help()
        while True:
            self._show(event)
            self._prompt()
            if not self._next_event.called:
                self._next_event.callback(None)
            if client.outcome:
                return await client.close()
            event = await client.next_event()

    def _show(self, event: Event) -> None:
        client = self._client
        match event.type:
            case EventType.WAITING:
                self._say("Waiting for an opponent...")
            case EventType.STARTED:
                mark = f" You are {'XO'[client.seat]}." if self._game is TICTACTOE else ""
                self._say(f"You are playing {client.opponent}.{mark}", "bold")
                self._show_board()
            case EventType.MOVED | EventType.ENDED:
                if event.text:
                    self._say(event.text)
                self._show_board(picture=bool(event.text) or not client.outcome)
            case EventType.REFUSED:
                self._refuse(f"Refused: {event.text.rstrip('.')}.")
            case EventType.CROSSED:
                self._say("That came too late: answer the draw offer first.", "yellow")
            case EventType.DRAW_OFFERED:
                self._say(f"{client.opponent} offers a draw. Type accept or reject.", "bold")
            case EventType.DRAW_DECLINED:
                self._say(f"{client.opponent} declines the draw.")

    def _show_board(self, picture: bool = True) -> None:
        client = self._client
        assert client.position is not None
        for line in ["", *client.position.picture(), ""] if picture else []:
            self._say(f"    {line}".rstrip())
        if outcome := client.outcome:
            verdict = {True: "You win!", False: "You lose.", None: "It is a draw."}[outcome.won]
            self._say(f"{outcome.why} {verdict}", "bold")
            if isinstance(client, NGPClient) and (advice := wrong_game_advice(client)):
                self._say(advice, "yellow")
            self._say("Play again? (y/n)")
        elif client.phase is Phase.MY_TURN:
            self._say("Your move.", "bold green")
        else:
            self._say(f"{client.opponent} is to move.")

    def _prompt(self) -> None:
        client = self._client
        if client.outcome:
            self._terminal.set_prompt("y/n> ")
        elif client.draw_offer is DrawOffer.THEIRS:
            self._terminal.set_prompt("accept/reject> ")
        else:
            self._terminal.set_prompt(f"{self._game.form}> " if client.may_move else "> ")

    # Player input

    def _handle_command(self, words: str) -> None:
        client = self._client
        if words in _HELP:
            self._help()
        elif client.position is None:
            self._refuse("The game has not begun. Type quit to stop waiting.")
        elif words == "board":
            self._show_board()
        elif client.draw_offer is DrawOffer.THEIRS and words in _ACCEPT + _DECLINE:
            client.answer_draw(accept=words in _ACCEPT)
        elif words == "resign" and client.can_resign:
            client.resign()
        elif words == "resign":
            self._refuse("This protocol has no way to resign. Type quit to forfeit.")
        elif client.draw_offer is DrawOffer.THEIRS:
            self._refuse("Answer the offer first: accept or reject.")
        elif client.draw_offer is DrawOffer.MINE:
            self._refuse(f"{client.opponent} has yet to answer your offer.")
        elif words == "draw" and client.position.can_be_drawn:
            client.offer_draw()
            self._say("You offer a draw.")
        else:
            self._move_or_hint(client.position, words)

    def _move_or_hint(self, position: Position, words: str) -> None:
        game = self._game
        numbers = game.read_move(words)
        if not numbers and words != "hint":
            quoted = repr(redact(words)[:40])
            self._refuse(f"{quoted} is not a move. Type {game.form} ({game.example}), or help.")
        elif not self._client.may_move:
            self._refuse("It is not your turn.")
        elif not numbers:
            first, second = choose_move(position)
            move = f"{first + game.origin[0]} {second + game.origin[1]}"
            self._say(f"Hint: try {move}. {_PROSPECTS[position.value]}.")
        else:
            try:
                self._client.move((numbers[0] - game.origin[0], numbers[1] - game.origin[1]))
            except IllegalMove as illegal:
                self._refuse(str(illegal))

    def _help(self) -> None:
        self._say(self._game.rules)
        self._say(f"Move with {self._game.form}: {self._game.example}.")
        commands = [
            *self._game.commands,
            *["resign"] * self._client_class.can_resign,
            "help",
            "quit",
        ]
        self._say(f"Other commands: {', '.join(commands)}.")

    # A script's lines all arrive at once, so each waits until the game is ready for it.

    def _input_expected(self) -> bool:
        client = self._client
        return client.may_move or client.draw_offer is DrawOffer.THEIRS or bool(client.outcome)

    async def _wait_until_ready_for(self, words: str) -> None:
        client = self._client
        if words in ("board", "draw", "resign"):
            await self._until(lambda: client.position is not None)
            await self._until(lambda: words != "draw" or client.draw_offer is not DrawOffer.MINE)
        elif words not in _HELP:
            await self._until(self._input_expected)
            while client.draw_offer is DrawOffer.THEIRS and words not in _ACCEPT + _DECLINE:
                client.answer_draw(accept=False)  # The script means to play on.
                await self._until(self._input_expected)

    async def _wait_for_move_result(self) -> None:
        """Wait for the server's answer to a move, so that an error names the right line."""
        client = self._client
        move, before = client.pending_move, client.position
        while move:
            await self._until(lambda: not client.pending_move)
            if client.outcome or client.position != before:
                return
            await self._wait_until_ready_for("a move")  # A draw offer arrived first.
            if client.may_move:
                client.move(move)

    async def _finish_script(self) -> None:
        client = self._client
        timeout = 2 * SILENCE_SECONDS  # Long enough to be told that the port may be wrong.
        if not await self._until(lambda: client.phase is not Phase.JOINING, timeout):
            raise Failed("the input has ended, and the server has not answered")
        await self._until(self._input_expected, SCRIPT_GRACE_SECONDS)

    async def _until(self, ready: Callable[[], bool], seconds: float | None = None) -> bool:
        """Wait for events until `ready`; False if none comes for `seconds`."""
        while not ready():
            self._next_event = Deferred()
            if seconds is not None:
                self._next_event.addTimeout(seconds, self._runner.reactor)
            try:
                await self._next_event
            except TimeoutError:
                return False
        return True
