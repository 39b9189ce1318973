"""Challenges, rematches and invitation links: games that one browser proposes and another accepts.

    open ── accepted ──▶ agreed ── both pages have answered ──▶ a game
    open or agreed ── declined, withdrawn, lapsed, or either plays elsewhere ──▶ closed

A session asks for one thing at a time: a place in a queue, an offer, or somebody's invitation.
It can play the computer while its invitation is open.
"""

import re
import secrets
from collections.abc import Iterator, Mapping
from enum import StrEnum
from functools import partial
from typing import Any, Self

from attrs import define, field
from twisted.internet.interfaces import IDelayedCall

from nimd.core import challenges
from nimd.core.lobby import Lobby
from nimd.core.names import BOTS
from nimd.core.player import Terms
from nimd.core.refusals import Impossible, NotFound, NotNow, Refusal, Yourself
from nimd.runtime.json_types import Json
from nimd.runtime.timers import cancel
from nimd.web import views
from nimd.web.play.session import Session

OFFER_SECONDS, INVITATION_SECONDS = 60, 1800
#: A session is shown only this many offers at once.
MAX_RECEIVED = 3
#: An agreed game starts once both pages have answered within this long.
ANSWER_SECONDS = 2
#: A used invitation links to its game. Only this many of the latest are remembered.
MAX_USED = 1000
ANOTHER_GAME = "you asked for another game"


class Kind(StrEnum):
    """How an offer came about."""

    CHALLENGE = "challenge"
    REMATCH = "rematch"
    INVITATION = "invitation"


@define(eq=False)
class Offer:
    """A game that `sender` proposes to `recipient`. An unopened invitation has no recipient."""

    kind: Kind
    sender: Session
    recipient: Session | None
    terms: Terms
    #: The sender's seat, or None to choose at random.
    seat: int | None
    agreed: bool = False
    #: With no punctuation, which a chat program would leave off the end of a link.
    code: str = field(factory=lambda: secrets.token_hex(8))
    expires: float = 0
    #: Once it is agreed: when each party's page last answered, and the next try at starting.
    answers: dict[Session, float] = field(factory=dict)
    retry: IDelayedCall | None = None

    def snapshot(self, now: float) -> Json:
        return {
            "kind": self.kind,
            "code": self.code,
            "host": self.sender.name,
            "guest": self.recipient and self.recipient.name,
            "terms": self.terms.snapshot(),
            "seat": self.seat,
            "agreed": self.agreed,
            "seconds_left": max(self.expires - now, 0),
        }

    @classmethod
    def restore(cls, saved: Json, sessions: Mapping[str, Session]) -> Self:
        parties = sessions[saved["host"]], saved["guest"] and sessions[saved["guest"]]
        kind, terms = Kind(saved["kind"]), Terms.restore(saved["terms"])
        return cls(kind, *parties, terms, saved["seat"], saved["agreed"], saved["code"])


class Offers:
    """Every open offer. Each change is shown to the sessions that it concerns."""

    def __init__(self, lobby: Lobby) -> None:
        self._lobby = lobby
        self._by_code: dict[str, Offer] = {}
        self._by_session: dict[Session, list[Offer]] = {}
        self._timers: dict[Offer, IDelayedCall] = {}
        #: The game that each used invitation started, by its code.
        self._used: dict[str, int] = {}
        self._declines = challenges.Declines(lobby.clock)
        lobby.on_forget.append(self._declines.forget)

    def __iter__(self) -> Iterator[Offer]:
        return iter(self._by_code.values())

    # Asking

    def challenge(self, sender: Session, name: str, terms: Terms, seat: int | None) -> None:
        """Start the game at once, unless the rival is a browser that has not asked for one."""
        rival, game = self._lobby.players.get(name), terms.opening.game
        if isinstance(rival, Session) and challenges.unavailable(rival, game, terms.best_of):
            self._propose(Offer(Kind.CHALLENGE, sender, rival, terms, seat))
        else:
            challenges.challenge(self._lobby, sender, name, terms, seat=self._choose_seat(seat))

    def rematch(self, sender: Session) -> None:
        if sender.rematch is None:
            raise NotFound("There is no game to play again.")
        name, terms, seat, _ = sender.rematch
        rival = self._lobby.players.get(name)
        if rival and not sender.rematch.is_rival(rival):
            raise NotFound("Your opponent has left.")
        if isinstance(rival, Session):
            self._propose(Offer(Kind.REMATCH, sender, rival, terms, seat))
        elif rival or name in BOTS:
            challenges.challenge(self._lobby, sender, name, terms, seat=seat)
        else:
            raise NotFound("Your opponent has left.")

    def invite(self, sender: Session, terms: Terms, seat: int | None, code: str = "") -> None:
        """Asking again changes the terms and keeps the link, which may have been sent already.

        `code` is that of a link from before the server was stopped, which is made to work again.
        """
        self._lobby.require_free(sender)
        offer = Offer(Kind.INVITATION, sender, None, terms, seat)
        if re.fullmatch("[0-9a-f]{16}", code) and not (code in self._by_code or code in self._used):
            offer.code = code
        if (earlier := self._current_request(sender)) and self.is_inviting(sender):
            if earlier.agreed:
                raise NotNow("Your friend has already accepted the invitation as it was.")
            offer.code = earlier.code
            self._close(earlier)
        self._withdraw_other_requests(sender)
        self._add(offer, INVITATION_SECONDS)

    def _propose(self, offer: Offer) -> None:
        sender, recipient = offer.sender, offer.recipient
        assert recipient is not None
        self._lobby.require_free(sender)
        if recipient is sender:
            raise Yourself("You cannot play yourself.")
        own, theirs = self._current_request(sender), self._current_request(recipient)
        if own and (own.recipient, own.terms, own.seat) == (recipient, offer.terms, offer.seat):
            return
        if theirs and theirs.recipient is sender and theirs.terms == offer.terms:
            self.accept(sender, theirs.code)
        elif why := self._refusal(sender, recipient):
            raise Impossible(f"{recipient.name} {why}.")
        else:
            self._withdraw_other_requests(sender)
            self._add(offer, OFFER_SECONDS)

    def _refusal(self, sender: Session, recipient: Session) -> str | None:
        if why := challenges.busy_reason(recipient):
            return why
        if recipient.tab is None:
            return "is away"
        senders = [offer.sender for offer in self._involving(recipient)]
        if sum(other not in (sender, recipient) for other in senders) >= MAX_RECEIVED:
            return "has other offers to answer first"
        return self._declines.refusal(sender.name, recipient.name)

    def _add(self, offer: Offer, seconds: float) -> None:
        clock = self._lobby.clock
        offer.expires = clock.seconds() + seconds
        self._timers[offer] = clock.callLater(seconds, self._expire, offer)
        self._by_code[offer.code] = offer
        for session in _parties(offer):
            self._by_session.setdefault(session, []).append(offer)
            self._send_offers(session)

    # Answering

    def accept(self, recipient: Session, code: str) -> None:
        self._lobby.require_free(recipient)
        offer = self._open_offer(code, recipient)
        if offer.recipient and offer.recipient is not recipient:
            offer.recipient.notify("Somebody else took the invitation while you were away.")
            self._leave_offer(offer.recipient, offer, "has left")
        if not offer.agreed:
            self._withdraw_other_requests(recipient)
            if offer.recipient is None:
                self._by_session.setdefault(recipient, []).append(offer)
            offer.recipient, offer.agreed = recipient, True
            offer.answers = {recipient: self._lobby.clock.seconds()}
            self._start_when_ready(offer)
        for session in _parties(offer):
            self._send_offers(session)

    def _open_offer(self, code: str, session: Session | None) -> Offer:
        offer = self._by_code.get(code)
        if offer and offer.sender is session:
            raise Yourself("This is your own invitation. Send it to a friend.")
        if offer is None or not _is_open_to(offer, session):
            raise NotFound("This offer has been taken, withdrawn, or left too long. Ask again.")
        return offer

    def decline(self, recipient: Session, code: str) -> None:
        offer = self._by_code.get(code)
        if offer and offer.recipient is recipient:
            self._declines.add(offer.sender.name, recipient.name)
            self._leave_offer(recipient, offer, f"has declined your {offer.kind}")

    def page_attached(self, session: Session) -> None:
        for offer in self._involving(session):
            self._start_when_ready(offer)
        self._send_offers(session)

    def _start_when_ready(self, offer: Offer) -> None:
        """Start an agreed game if both players are free and have just answered, or else ask."""
        cancel(offer.retry)
        if not (offer.agreed and offer in self._timers) or self._lobby.closing:
            return
        clock, parties = self._lobby.clock, _parties(offer)
        if offer.sender.match:
            offer.retry = clock.callLater(ANSWER_SECONDS, self._start_when_ready, offer)
            return
        since = clock.seconds() - ANSWER_SECONDS
        tabs = {session: session.tab for session in parties if session.tab}
        if len(tabs) < len(parties):
            return
        unheard = [s for s in parties if tabs[s].answers and offer.answers.get(s, since) <= since]
        for session in unheard:
            tabs[session].confirm(partial(self._answered, offer, session))
        if not unheard:
            self._start(offer)

    def _answered(self, offer: Offer, session: Session) -> None:
        offer.answers[session] = self._lobby.clock.seconds()
        self._start_when_ready(offer)

    def _start(self, offer: Offer) -> None:
        self._close(offer)
        first, second = _parties(offer)[:: -1 if self._choose_seat(offer.seat) else 1]
        self._lobby.pair(first, second, offer.terms)
        if offer.kind is Kind.INVITATION and first.match:
            self._used[offer.code] = first.match.id
            if len(self._used) > MAX_USED:
                del self._used[next(iter(self._used))]

    # Closing

    def withdraw(self, session: Session, because: str | None = None) -> None:
        """Withdraw what a session has offered or accepted. With `because`, tell it too."""
        if offer := self._current_request(session):
            self._leave_offer(session, offer, f"has withdrawn the {offer.kind}", because)

    def _withdraw_other_requests(self, session: Session) -> None:
        session.ticket.stop()
        self.withdraw(session, ANOTHER_GAME)

    def seated(self, session: Session) -> None:
        against_computer = session.match and any(name in BOTS for name in session.match.names)
        kept = self._current_request(session) if self.is_inviting(session) else None
        for offer in self._involving(session):
            if not (against_computer and offer is kept):
                self._leave_offer(session, offer, "has started another game", ANOTHER_GAME)

    def cancel_all(self, session: Session, why: str, because: str | None = None) -> None:
        for offer in self._involving(session):
            self._leave_offer(session, offer, why, because)

    def _leave_offer(
        self, session: Session, offer: Offer, why: str, because: str | None = None
    ) -> None:
        """`why` follows the session's name in the other's notice. `because` is for its own."""
        if because and (session is offer.sender or offer.agreed):
            session.notify(f"The {offer.kind} is off, because {because}.")
        if offer.kind is Kind.INVITATION and session is offer.recipient:
            offer.recipient, offer.agreed = None, False  # The link is good for somebody else.
            self._remove_from(session, offer)
            self._send_offers(offer.sender)
            return
        self._close(offer)
        for other in _parties(offer):
            if other is not session:
                other.notify(f"{session.name} {why}.")

    def _expire(self, offer: Offer) -> None:
        self._close(offer)
        for session in _parties(offer):
            session.notify(f"The {offer.kind} has lapsed.")

    def _close(self, offer: Offer) -> None:
        cancel(self._timers.pop(offer))
        cancel(offer.retry)
        del self._by_code[offer.code]
        for session in _parties(offer):
            self._remove_from(session, offer)

    def _remove_from(self, session: Session, offer: Offer) -> None:
        self._by_session[session].remove(offer)
        if not self._by_session[session]:
            del self._by_session[session]
        self._send_offers(session)

    # Queries and views

    def invitation(self, code: str, session: Session | None) -> dict[str, Any]:
        """Whether a link can be used, and the game that it started if it has been."""
        try:
            self._open_offer(code, session)
        except Refusal as refusal:
            return {"open": False, "why": str(refusal), "game": self._used.get(code)}
        return {"open": True, "why": None, "game": None}

    def involves(self, session: Session) -> bool:
        return session in self._by_session

    def is_inviting(self, session: Session) -> bool:
        offer = self._current_request(session)
        return offer is not None and offer.sender is session and offer.kind is Kind.INVITATION

    def _involving(self, session: Session) -> list[Offer]:
        return [*self._by_session.get(session, ())]

    def _current_request(self, session: Session) -> Offer | None:
        return next((o for o in self._involving(session) if o.sender is session or o.agreed), None)

    def _choose_seat(self, seat: int | None) -> int:
        return self._lobby.random.randrange(2) if seat is None else seat

    def _send_offers(self, session: Session) -> None:
        offers = [self._view(offer, session) for offer in self._involving(session)]
        session.send_offers(offers, self._request_again(session))

    def _request_again(self, session: Session) -> Json:
        """A stop loses every offer. This renews an invitation, or is refused with the reason."""
        offer = self._current_request(session)
        if offer and self.is_inviting(session):
            side = "either" if offer.seat is None else ("first", "second")[offer.seat]
            return {"do": "invite", "code": offer.code, "side": side, **views.terms(offer.terms)}
        return offer and {"do": "accept", "code": offer.code}

    def _view(self, offer: Offer, session: Session) -> dict[str, Any]:
        mine = offer.sender is session
        rival = offer.recipient if mine else offer.sender
        return views.terms(offer.terms) | {
            "code": offer.code,
            "kind": offer.kind,
            "mine": mine,
            "agreed": offer.agreed,
            "rival": rival and rival.name,
            "seat": offer.seat if mine or offer.seat is None else 1 - offer.seat,
            "seconds_left": offer.expires - self._lobby.clock.seconds(),
        }

    # Restarts

    transient = ("_by_session", "_timers")

    def snapshot(self) -> Json:
        offers = [offer.snapshot(self._lobby.clock.seconds()) for offer in self._by_code.values()]
        return {"offers": offers, "declines": self._declines.snapshot(), "used": self._used}

    def restore(self, saved: Json, sessions: Mapping[str, Session]) -> None:
        for own in saved["offers"]:
            self._add(Offer.restore(own, sessions), own["seconds_left"])
        self._declines.restore(saved.get("declines", ()))
        self._used = saved.get("used", {})

    def detach(self) -> None:
        """Forget every offer and tell nobody, because the next process has them."""
        for offer, timer in self._timers.items():
            cancel(timer)
            cancel(offer.retry)
        self._by_code, self._by_session, self._timers = {}, {}, {}


def _is_open_to(offer: Offer, session: Session | None) -> bool:
    """An invitation is not kept for a friend who accepted it and then went away."""
    taken = offer.recipient and (offer.recipient.tab or offer.kind is not Kind.INVITATION)
    return offer.recipient is session or not taken


def _parties(offer: Offer) -> list[Session]:
    return [offer.sender, offer.recipient] if offer.recipient else [offer.sender]
