"""`nimd bot`: an automatic NGP player."""

import secrets
from collections import Counter
from random import Random

from twisted.internet.task import deferLater

from nimd.console.addresses import CUSTOMARY_PORTS, Address, add_address, read_address
from nimd.console.arguments import KEY_VARIABLE, Parser, environment_key, own_name, whole_number
from nimd.console.output import say
from nimd.core.names.keys import looks_like_key, redact
from nimd.games.strategy import LEVELS, choose_move
from nimd.protocols.client import ClientError, Unavailable
from nimd.protocols.ngp.client import NGPClient
from nimd.protocols.seat import Outcome, Phase
from nimd.runtime.plurals import plural
from nimd.terminal.connecting import connect
from nimd.terminal.running import Runner

FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.25, 4.0
#: A bot gives up once its pauses since its last game come to this.
RECONNECT_SECONDS = 300


def main(arguments: list[str]) -> int:
    parser = Parser("bot", "Play Nim on any NGP server, against whoever is next.")
    add_address(parser, CUSTOMARY_PORTS["ngp"])
    parser.add_argument(
        "--name",
        type=own_name,
        help=f"default: the key in {KEY_VARIABLE}, or else robot- and six random characters",
    )
    parser.add_argument("--level", choices=LEVELS, default="perfect", help="default: perfect")
    parser.add_argument(
        "--games", metavar="N", type=whole_number, default=1, help="default: 1; 0 for no end"
    )
    options = parser.parse_intermixed_args(arguments)
    address, _ = read_address(parser, [options.host, options.port], CUSTOMARY_PORTS["ngp"])
    name = options.name or environment_key() or f"robot-{secrets.token_hex(3)}"
    runner = Runner()
    runner.run(Bot(runner, address, name, options.level, options.games).run)
    return 0


class Bot:
    """Plays `games` games, or without end if that is 0, on a new connection for each."""

    def __init__(self, runner: Runner, address: Address, name: str, level: str, games: int) -> None:
        self._runner = runner
        self._address = address
        self._name = name
        self._level = level
        self._games = games
        self._random = Random()
        self._tally: Counter[bool | None] = Counter()
        #: Until a server has let it in, a failure more likely means a wrong address than a restart.
        self._may_reconnect = False

    async def run(self) -> None:
        tally = self._tally
        try:
            while not self._games or tally.total() < self._games:
                outcome = await self._play_with_retries()
                tally[outcome.won] += 1
                verdict = "beat" if outcome.won else "lost to"
                say(redact(f"Game {tally.total()}: {verdict} {outcome.opponent}. {outcome.why}"))
        finally:
            if tally:
                who = "The bot" if looks_like_key(self._name) else self._name
                games = plural(tally.total(), "game", "d")
                say(f"{who} played {games}: {tally[True]} won, {tally[False]} lost.", "bold")

    async def _play_with_retries(self) -> Outcome:
        pause, paused = FIRST_PAUSE_SECONDS, 0.0
        while True:
            try:
                return await self._play()
            except Unavailable as error:
                if not self._may_reconnect:
                    raise
                if paused >= RECONNECT_SECONDS:
                    raise ClientError(f"{error}; gave up after {paused:.0f} seconds") from None
                if not paused:
                    say(f"Reconnecting: {error}.", "yellow")
            # At random, so that a class's bots do not all come back in the same instant.
            seconds = self._random.uniform(pause / 2, pause)
            await deferLater(self._runner.reactor, seconds)
            pause, paused = min(2 * pause, LONGEST_PAUSE_SECONDS), paused + seconds

    async def _play(self) -> Outcome:
        client = await connect(self._runner, NGPClient, self._address, say)
        try:
            return await client.play(
                self._name, lambda position: choose_move(position, self._level, self._random)
            )
        finally:
            if client.phase is not Phase.JOINING and self._games != 1:
                self._may_reconnect = True
