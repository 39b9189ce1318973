"""The NIM/3.0 command shell."""

import re
from collections.abc import Iterable
from contextlib import suppress

from twisted.internet.defer import DeferredLock, TimeoutError, ensureDeferred
from twisted.internet.task import deferLater

from nimd.console.addresses import Address
from nimd.console.arguments import Failed
from nimd.core.names.keys import looks_like_key, redact
from nimd.core.series import LENGTH_RULE, LENGTHS
from nimd.protocols.client import CLOSE_SECONDS, ClientError
from nimd.protocols.nim3.client import Nim3Client, Reply
from nimd.protocols.nim3.codec import MAX_NAME_CHARACTERS, NAME_RULE, WORD, Status, fits
from nimd.terminal.game_tracker import GameTracker, players
from nimd.terminal.prompt import QUIT, Terminal, read_nim_move, read_pair
from nimd.terminal.runner import Runner, connect

POLL_SECONDS = 0.5

#: Each command's arguments and summary. All but `help`, `board` and `unseek` are requests.
COMMANDS = {
    "help": ("", "show this list"),
    "login": ("NAME", "take a name, so that you can play"),
    "who": ("", "list the players who can be challenged"),
    "play": ("NAME [N]", "challenge a player, to the best of N games if N is given"),
    "seek": ("", "play whoever is next"),
    "unseek": ("", "stop waiting for whoever is next"),
    "remove": ("N S", "take N objects from set S; in plain Nim, the last object wins"),
    "board": ("", "show your game again, and any that you observe"),
    "resign": ("", "give up the game, and any series"),
    "games": ("", "list the games in play"),
    "observe": ("ID", "follow a game"),
    "unobserve": ("ID", "stop following a game"),
    "top": ("", "show the leaderboard"),
    "bye": ("", "leave, forfeiting any game"),
}
_ALIASES = {"?": "help", "cancel": "unseek", "stop": "unseek", **dict.fromkeys(QUIT, "bye")}
_OTHER_MOVES = "A move may also be typed as in nimd play: take 3 from 2, or 2 3 with the set first."
_EMPTY = {"who": "Nobody can be challenged just now.", "games": "No games are being played."}


def read_command(line: str) -> tuple[str, list[str]]:
    """Parse a line into a command and its arguments."""
    if move := read_nim_move(line):
        return "remove", [str(move[1]), str(move[0])]
    word, _, rest = line.partition(" ")
    command = _ALIASES.get(word.lower(), word.lower())
    if command == "remove" and (pair := read_pair(rest)):
        return command, list(map(str, pair))
    return command, rest.split()


def usage_error(command: str, given: list[str]) -> str | None:
    """What is wrong with a command line, if anything."""
    if command == "take":
        return "Usage: take N from S"
    if command not in COMMANDS:
        return f"There is no command {redact(command)[:40]}. Type help for the list."
    usage = COMMANDS[command][0]
    if not fits(usage, given):
        return f"Usage: {command} {usage}".rstrip()
    for meaning, word in zip(usage.split(), given, strict=False):
        if meaning == "NAME":
            if not WORD.fullmatch(word):
                return "A name is made of letters, digits and _ - + ."
        elif not re.fullmatch("[0-9]{1,18}", word):
            return f"Usage: {command} {usage}, where {meaning.strip('[]')} is a whole number."
    if command == "login" and len(given[0]) > MAX_NAME_CHARACTERS:
        return NAME_RULE
    if command == "play" and given[1:] and int(given[1]) not in LENGTHS:
        return LENGTH_RULE
    if command == "remove" and 0 in map(int, given):
        return "Take at least 1 object, and count the sets from 1."
    return None


class Shell:
    """One user's session. `run` handles commands while `_poll` fetches notifications."""

    def __init__(
        self, runner: Runner, terminal: Terminal, address: Address, key: str | None = None
    ) -> None:
        self._runner = runner
        self._terminal = terminal
        self._address = address
        self._key = key
        self._seeking = False
        #: What was typed to log in, and the name that it gave; they differ if that was a key.
        self._login = self._name = ""
        self._games = GameTracker()
        #: The players of each observed game, by its id.
        self._observed: dict[int, tuple[str, str]] = {}
        #: For completion: the first word of each line of the latest WHO and GAMES.
        self._listed: dict[str, list[str]] = {}
        #: Held for a whole command, since `unseek` replaces the client.
        self._lock = DeferredLock()

    def suggest(self, finished: list[str]) -> Iterable[str]:
        match finished:
            case []:
                return COMMANDS
            case ["play"]:
                return self._listed.get("who", [])
            case ["observe" | "unobserve"]:
                return self._listed.get("games", [])
        return []

    async def run(self) -> None:
        await self._connect()
        try:
            await self._request("ping")
            self._terminal.set_prompt("nim> ")
            if self._key:
                self._show(f"{await self._log_in(self._key)}\nType help for the commands.")
            else:
                self._terminal.say("Connected. Begin with login NAME, or type help.")
            self._runner.start(self._poll())
            while (line := await self._terminal.read()) is not None:
                command, given = read_command(line)
                if command == "bye" and not given:
                    break
                if command == "remove" and self._terminal.scripted:
                    await self._wait_for_turn()
                if command:
                    async with self._lock:
                        await self._handle_command(command, given)
            with suppress(TimeoutError):
                await ensureDeferred(self._leave()).addTimeout(CLOSE_SECONDS, self._runner.reactor)
        finally:
            await self._client.close()

    async def _connect(self) -> None:
        self._client = await connect(self._runner, Nim3Client, self._address, self._terminal.say)

    async def _leave(self) -> None:
        await self._lock.acquire()  # Never released, so that no poll follows BYE.
        with suppress(ClientError):
            self._show((await self._request("bye")).body)

    async def _poll(self) -> None:
        while True:
            await deferLater(self._runner.reactor, POLL_SECONDS)
            await self._lock.run(self._request, "ping")

    async def _wait_for_turn(self) -> None:
        """A script's moves all arrive at once, so each has to wait."""
        while self._seeking or (
            (game := self._games.of(self._name)) and game.to_move != self._name
        ):
            await deferLater(self._runner.reactor, POLL_SECONDS / 10)

    # Commands

    async def _handle_command(self, command: str, given: list[str]) -> None:
        if command == "login" and self._key and given in ([], [self._name]):
            self._terminal.say(f"You are logged in as {self._name}.")
        elif wrong := usage_error(command, given):
            self._terminal.refuse(wrong)
        elif command == "help":
            for name, (usage, summary) in COMMANDS.items():
                self._terminal.say(f"  {f'{name} {usage}':<16}{summary}")
            self._terminal.say(_OTHER_MOVES)
        elif command == "board":
            await self._show_boards()
        elif command == "unseek":
            await self._unseek()
        elif (reply := await self._request(command, *given)).status >= Status.ERROR:
            self._terminal.refuse(f"Refused ({reply.status}): {' '.join(reply.body.split())}")
        else:
            self._show(reply.body.strip("\r\n") or _EMPTY.get(command, "Done."))
            if command == "login":
                await self._request("who")

    async def _show_boards(self) -> None:
        await self._request("ping")
        for game in self._games:
            self._show("\n".join(game.lines()))
        if not any(self._games):
            self._terminal.say("You are neither playing nor observing a game.")

    async def _unseek(self) -> None:
        """The protocol has no request to leave the queue, so log out and in again."""
        await self._request("ping")
        if not self._seeking:
            playing = self._games.of(self._name)
            self._terminal.refuse("Your game has begun." if playing else "You are not seeking.")
            return
        await self._request("bye")
        await self._client.close()
        await self._connect()
        await self._log_in(self._login)
        observed = [id for id, names in self._observed.items() if self._games.of(names[0])]
        self._games, self._observed = GameTracker(), {}
        for id in observed:
            await self._request("observe", str(id))
        self._terminal.say("You have stopped seeking.")

    # Requests

    async def _log_in(self, name_or_key: str) -> str:
        """Log in automatically and return the greeting. A refusal ends the shell."""
        reply = await self._request("login", name_or_key)
        if reply.status >= Status.ERROR:
            raise Failed(f"the server refuses: {reply.body.strip()} ({reply.status})")
        return reply.body

    async def _request(self, command: str, *given: str) -> Reply:
        """Make a request, and show whatever news comes with its answer."""
        reply = await self._client.request(command, *given)
        self._show_news(reply.news)
        if reply.status == Status.SERVICE_UNAVAILABLE:
            *news, why = reply.body.splitlines() or [""]
            self._show_news("\n".join(news))
            raise Failed(f"the server refuses: {why} ({reply.status})")
        if reply.status < Status.ERROR:
            self._update_state(command, given, reply.body)
        return reply

    def _update_state(self, command: str, given: tuple[str, ...], body: str) -> None:
        match command:
            case "ping":
                self._show_news(body)
            case "login":
                greeted = re.match(r"Hello, (.+)\.", body) if looks_like_key(given[0]) else None
                self._login, self._name = given[0], greeted[1] if greeted else given[0]
                self._seeking = False
                self._terminal.set_prompt(f"{self._name}> ")
            case "seek":
                self._seeking = True
            case "who" | "games":
                firsts = (line.partition(" ")[0] for line in body.splitlines())
                self._listed[command] = [word for word in firsts if WORD.fullmatch(word)]
            case "observe":
                self._observed[int(given[0])] = players(body)
                self._games.read(body)
            case "unobserve":
                self._games.forget(*self._observed.pop(int(given[0]), ()))
            case "play" | "remove" | "resign":
                self._seeking = False
                self._games.read(body)

    def _show_news(self, news: str) -> None:
        self._show(news, "cyan")
        self._games.read(news)
        # A seek ends when a game opens, even if the same news holds that game's end.
        if any(self._name in players(line) for line in news.splitlines() if " vs. " in line):
            self._seeking = False

    def _show(self, body: str, style: str = "") -> None:
        for line in body.rstrip().split("\n") if body.strip() else []:
            self._terminal.say(line.removesuffix("\r").expandtabs(), style)
