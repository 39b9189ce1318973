"""An automatic NGP player that reconnects with exponential backoff."""

from collections import Counter
from random import Random

from twisted.internet.task import deferLater

from nimd.console.addresses import Address
from nimd.console.output import say
from nimd.core.names.keys import looks_like_key, redact
from nimd.games import Move, Nim, Position
from nimd.games.strategy import choose_move
from nimd.protocols.client import ClientError, NoMoreGames, Unavailable
from nimd.protocols.ngp.client import NGPClient
from nimd.protocols.seat import Outcome, Phase
from nimd.runtime.plurals import plural
from nimd.terminal.runner import Runner, connect
from nimd.terminal.variants import wrong_game_advice

FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.25, 4.0
#: A bot gives up after trying to reconnect for this long.
RECONNECT_SECONDS = 300


class Bot:
    """Plays `games` games, or without end if that is 0, on a new connection for each."""

    def __init__(
        self,
        runner: Runner,
        address: Address,
        name: str,
        level: str,
        games: int,
        trace: bool,
        game: type[Nim],
    ) -> None:
        self._runner = runner
        self._address = address
        self._name = name
        self._level = level
        self._games = games
        self._trace = trace
        self._game = game
        self._advised = False
        self._random = Random()
        self._tally: Counter[bool | None] = Counter()
        #: False until a server accepts it, since an earlier failure suggests a wrong address.
        self._may_reconnect = False

    async def run(self) -> None:
        tally = self._tally
        try:
            while not self._games or tally.total() < self._games:
                outcome = await self._play_with_retries()
                tally[outcome.won] += 1
                verdict = "beat" if outcome.won else "lost to"
                say(redact(f"Game {tally.total()}: {verdict} {outcome.opponent}. {outcome.why}"))
        except NoMoreGames as reason:
            say(f"Stopping: {reason}.")
        finally:
            if tally:
                who = "The bot" if looks_like_key(self._name) else self._name
                games = plural(tally.total(), "game", "d")
                say(f"{who} played {games}: {tally[True]} won, {tally[False]} lost.", "bold")

    def choose(self, position: Position) -> Move:
        """At its best it always plays a position the same way, so that copies of it score alike."""
        random = Random(str(position)) if self._level == "perfect" else self._random
        return choose_move(position, self._level, random)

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
            # Jitter, so that many bots do not all reconnect at once.
            seconds = self._random.uniform(pause / 2, pause)
            await deferLater(self._runner.reactor, seconds)
            pause, paused = min(2 * pause, LONGEST_PAUSE_SECONDS), paused + seconds

    async def _play(self) -> Outcome:
        client = await connect(self._runner, NGPClient, self._address, say, self._trace)
        client.game = self._game
        try:
            return await client.play(self._name, self.choose)
        finally:
            if client.phase is not Phase.JOINING and self._games != 1:
                self._may_reconnect = True
            if not self._advised and (advice := wrong_game_advice(client)):
                self._advised = True
                say(advice, "yellow")
