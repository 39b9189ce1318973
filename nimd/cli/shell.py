"""`nimd shell`: the NIM/3.0 command shell."""

import argparse
import re
from collections.abc import Iterable

from twisted.internet.task import deferLater

from nimd.cli.arguments import Failed, Parser, add_server
from nimd.cli.terminal import open_terminal
from nimd.core.series import LENGTH_RULE, LENGTHS
from nimd.protocols.client import CLOSE_SECONDS
from nimd.protocols.nim3.client import Nim3Client, Reply
from nimd.protocols.nim3.codec import MAX_NAME_CHARACTERS, NAME_RULE, WORD, Status, fits
from nimd.runtime.timers import within

POLL_SECONDS = 0.5

#: Each command's arguments and job. All but `help` are requests of the same name.
COMMANDS = {
    "help": ("", "show this list"),
    "login": ("NAME", "take a name, so that you can play"),
    "who": ("", "list the players who can be challenged"),
    "play": ("NAME [N]", "challenge a player, to the best of N games if N is given"),
    "seek": ("", "play whoever is next"),
    "remove": ("N S", "take N objects from set S; whoever takes the last object wins"),
    "resign": ("", "give up the game, and any series"),
    "games": ("", "list the games in play"),
    "observe": ("ID", "follow a game"),
    "unobserve": ("ID", "stop following a game"),
    "top": ("", "show the leaderboard"),
    "bye": ("", "leave, forfeiting any game"),
}
_EMPTY = {"who": "Nobody can be challenged just now.", "games": "No games are being played."}


def main(arguments: list[str]) -> int:
    parser = Parser("shell", "Log in to a NIM/3.0 server, challenge players and observe games.")
    add_server(parser, port=7849)
    Shell(parser.parse_args(arguments)).run()
    return 0


def complaint(command: str, given: list[str]) -> str | None:
    """What is wrong with a command line, if anything."""
    if command not in COMMANDS:
        return f"There is no command {command[:40]}. Type help for the list."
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
    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._runner, self._terminal = open_terminal(self._suggest)
        #: For completion: the first word of each line of the latest WHO and GAMES.
        self._listed: dict[str, list[str]] = {}
        self._leaving = False

    def run(self) -> None:
        self._runner.run(self._converse)

    async def _converse(self) -> None:
        self._client = await Nim3Client.connect(self._options.host, self._options.port)
        await self._request("ping")
        self._terminal.say("Connected. Begin with login NAME, or type help.")
        self._terminal.ask("nim> ")
        self._runner.start(self._poll())
        while (line := await self._terminal.read()) is not None:
            command, *given = line.split() or [""]
            command = command.lower()
            if command in ("bye", "quit", "exit") and not given:
                break
            if command:
                await self._obey(command, given)
        self._leaving = True
        goodbye = self._runner.start(self._obey("bye", []))
        await within(self._runner.reactor, CLOSE_SECONDS, goodbye)
        goodbye.cancel()

    async def _obey(self, command: str, given: list[str]) -> None:
        if command == "help":
            for name, (usage, job) in COMMANDS.items():
                self._terminal.say(f"  {f'{name} {usage}':<16}{job}")
        elif wrong := complaint(command, given):
            self._terminal.say(wrong, "yellow")
        elif (reply := await self._request(command, *given)).status >= Status.ERROR:
            self._show(f"Refused ({reply.status}): {reply.body}", "yellow")
        else:
            self._show(reply.body.strip("\r\n") or _EMPTY.get(command, "Done."))
            if command == "login":
                self._terminal.ask(f"{given[0]}> ")
                await self._request("who")

    async def _poll(self) -> None:
        while True:
            await deferLater(self._runner.reactor, POLL_SECONDS)
            if self._leaving:
                return
            await self._request("ping")

    async def _request(self, command: str, *given: str) -> Reply:
        """Make a request, and show whatever news comes with its answer."""
        reply = await self._client.request(command, *given)
        self._show(reply.news, "cyan")
        if reply.status == Status.SERVICE_UNAVAILABLE:
            *news, why = reply.body.splitlines() or [""]
            self._show("\n".join(news), "cyan")
            raise Failed(f"the server refuses: {why} ({reply.status})")
        if command == "ping" and reply.status == Status.OK:
            self._show(reply.body, "cyan")
        if command in _EMPTY:
            firsts = (line.partition(" ")[0] for line in reply.body.splitlines())
            self._listed[command] = [word for word in firsts if WORD.fullmatch(word)]
        return reply

    def _show(self, body: str, style: str = "") -> None:
        for line in body.rstrip().split("\n") if body.strip() else []:
            self._terminal.say(line.removesuffix("\r").expandtabs(), style)

    def _suggest(self, finished: list[str]) -> Iterable[str]:
        match finished:
            case []:
                return COMMANDS
            case ["play"]:
                return self._listed.get("who", [])
            case ["observe" | "unobserve"]:
                return self._listed.get("games", [])
        return []
