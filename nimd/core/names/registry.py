"""Who may have which name."""

import itertools

from nimd.core import names
from nimd.core.names.keys import Claim, Claims, is_key
from nimd.core.player import Player
from nimd.core.refusals import KeyNeeded, NameBarred, NameTaken, Refusal
from nimd.core.result import Unrated
from nimd.runtime.json_types import Json
from nimd.runtime.timers import Clock


class NameRegistry:
    """One namespace for every protocol: which names are allowed, taken, claimed or barred."""

    def __init__(self, clock: Clock) -> None:
        self.holders: dict[str, Player] = {}
        #: Those who have released their names, and may take them again.
        self.standby: set[Player] = set()
        #: None until a name has been claimed.
        self.claims: Claims | None = None
        self.require_keys = False
        #: Until when each name is barred, by its folded form.
        self.bars: dict[str, float] = {}
        self._clock = clock
        self._spare_numbers = itertools.count(100)

    def take(self, player: Player, text: str) -> None:
        """Give a player the name that `text` spells, or that it is the key to."""
        name, key_hash = self.resolve(text)
        if key_hash and name in self.holders:
            self.holders[name].yield_name()
        self._require_available(name)
        player.take_name(name, key_hash)
        self.holders[name] = player

    def _require_available(self, name: str) -> None:
        if self._is_barred(name):
            raise NameBarred(f"The host has barred the name {name} for now.")
        if name in self.holders or name in names.RESERVED:
            raise NameTaken(f"The name {name} is in use.")

    def take_nearest(self, player: Player, text: str) -> None:
        """For a protocol that cannot refuse a name. Only a bar or --require-keys refuses one."""
        try:
            self.take(player, text)
        except Refusal as refusal:
            if self.require_keys or isinstance(refusal, NameBarred):
                raise
            self.take(player, self._nearest(text))
            player.unrated = Unrated.SANITIZED_NAME

    def free(self, player: Player) -> None:
        if self.holders.get(player.name) is player:
            del self.holders[player.name]
        elif self.standby:
            self.standby.discard(player)

    def release(self, player: Player) -> None:
        """Let others use an idle player's name, until the player calls `retake`."""
        self.free(player)
        self.standby.add(player)

    def retake(self, player: Player) -> None:
        """Give back a released name. A guest whose name has been taken gets another."""
        if player in self.standby:
            if player.unrated is Unrated.SANITIZED_NAME and player.name in self.holders:
                player.name = self._nearest(names.GUEST)
            self._require_available(player.name)
            self.standby.remove(player)
            self.holders[player.name] = player

    def resolve(self, text: str) -> tuple[str, str | None]:
        """The name that `text` stands for, taken or not, and its hash if it is a key."""
        claims = self.claims
        if self._contains_key(text):
            return self.require_key(text)
        name = names.accept(text)
        if self.require_keys:
            raise KeyNeeded("This server is private. Give your key in place of a name.")
        if claims and claims.on(name):
            raise KeyNeeded(f"The name {name} is claimed. Give its key in place of the name.")
        return name, None

    def require_key(self, text: str) -> Claim:
        if self.claims and (claim := self.claims.for_key(text)):
            return claim
        raise KeyNeeded("That is not one of this server's keys. Check it, or ask the host.")

    def is_claimed(self, name: str) -> bool:
        """Whether exactly this spelling is claimed, and not just one that looks like it."""
        claim = self.claims.on(name) if self.claims else None
        return claim is not None and claim.name == name

    def bar(self, name: str, seconds: float) -> None:
        now = self._clock.seconds()
        self.bars = {folded: until for folded, until in self.bars.items() if until > now}
        self.bars[names.fold(name)] = now + seconds

    def unauthorized(self) -> list[Player]:
        """Players whose name has been claimed, or whose key replaced, since they took it."""
        return [one for one in (*self.holders.values(), *self.standby) if not self.is_entitled(one)]

    def is_entitled(self, player: Player) -> bool:
        claims = self.claims
        if claims and (claim := claims.on(player.name)):
            return claim.key_hash == player.key_hash
        return not (self.require_keys or self._contains_key(player.name))

    def _contains_key(self, text: str) -> bool:
        """A mistyped key counts too, once this server has keys that could be mistyped."""
        return self.claims.contains_key(text) if self.claims else is_key(text)

    def _is_barred(self, name: str) -> bool:
        return bool(self.bars) and self.bars.get(names.fold(name), 0) > self._clock.seconds()

    def _nearest(self, text: str) -> str:
        claims, wanted = self.claims, names.sanitize(text)
        if self._contains_key(text) or self._contains_key(wanted):
            claim = claims.for_key(text) if claims else None
            wanted = claim.name if claim else names.GUEST
        # Small numbers read best; the spare ones keep the search short in a crowd of namesakes.
        numbers = itertools.chain(range(2, 100), self._spare_numbers)
        name = wanted
        while name in self.holders or name in names.RESERVED or (claims and claims.on(name)):
            name = names.sanitize(wanted, f" ({next(numbers)})")
        return name

    # Restarts

    #: Players are restored by their owners, claims are in the database, and the rest is an option.
    transient = ("holders", "standby", "claims", "_spare_numbers", "require_keys")

    def snapshot(self) -> Json:
        return {name: until - self._clock.seconds() for name, until in self.bars.items()}

    def restore(self, saved: Json) -> None:
        self.bars = {name: self._clock.seconds() + seconds for name, seconds in saved.items()}
