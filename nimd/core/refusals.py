"""The ways in which the lobby or a match says no. Each protocol has its own words for them."""


class Refusal(Exception):
    """Nothing has changed. The text is a sentence for the player."""


class NameNotAllowed(Refusal):
    pass


class NameTooLong(Refusal):
    pass


class NameTaken(Refusal):
    pass


class NotNow(Refusal):
    """The asker is in no state to ask: not named, in a game, or not in one."""


class NotYourTurn(NotNow):
    pass


class NotFound(Refusal):
    """There is no such player or live game."""


class Yourself(Refusal):
    """Nobody challenges themselves, or observes their own game."""


class Impossible(Refusal):
    """The other player or the game is in no state for this."""
