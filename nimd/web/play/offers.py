"""Challenges, rematches and invitation links: games that one browser proposes and another accepts.

    open ── accepted ──▶ agreed ── both pages are here ──▶ a game
    open or agreed ── declined, withdrawn, lapsed, or either plays elsewhere ──▶ closed

A session asks for one thing at a time: a place in a queue, an offer, or somebody's invitation.
"""

import secrets
from collections.abc import Iterator, Mapping
from enum import StrEnum
from typing import Any, Self

from attrs import define, field
from twisted.internet.interfaces import IDelayedCall

from nimd.core import challenges
from nimd.core.lobby import Lobby
from nimd.core.names import BOTS
from nimd.core.player import WAITING, Terms
from nimd.core.refusals import Impossible, NotFound, Yourself
from nimd.runtime.json_types import Json
from nimd.runtime.timers import cancel
from nimd.web import views
from nimd.web.play.session import Session

OFFER_SECONDS, INVITATION_SECONDS = 60, 1800
#: A session is shown only this many offers at once.
MAX_RECEIVED = 3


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
        self._declines = challenges.Declines(lobby.clock)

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
        name, terms, seat = sender.rematch
        rival = self._lobby.players.get(name)
        if isinstance(rival, Session):
            self._propose(Offer(Kind.REMATCH, sender, rival, terms, seat))
        elif rival or name in BOTS:
            challenges.challenge(self._lobby, sender, name, terms, seat=seat)
        else:
            raise NotFound("Your opponent has left.")

    def invite(self, sender: Session, terms: Terms, seat: int | None) -> None:
        """Asking again changes the terms and keeps the link, which may have been sent already."""
        self._lobby.require_free(sender)
        offer = Offer(Kind.INVITATION, sender, None, terms, seat)
        if (earlier := self._current_request(sender)) and self.is_inviting(sender):
            offer.code = earlier.code
        self.withdraw(sender)
        self._add(offer, INVITATION_SECONDS)

    def _propose(self, offer: Offer) -> None:
        sender, recipient = offer.sender, offer.recipient
        assert recipient is not None
        self._lobby.require_free(sender)
        if recipient is sender:
            raise Yourself("You cannot play yourself.")
        theirs = self._current_request(recipient)
        if theirs and theirs.recipient is sender and theirs.terms == offer.terms:
            self.accept(sender, theirs.code)
        elif why := self._refusal(sender, recipient):
            raise Impossible(f"{recipient.name} {why}.")
        else:
            self.withdraw(sender)
            self._add(offer, OFFER_SECONDS)

    def _refusal(self, sender: Session, recipient: Session) -> str | None:
        if why := challenges.busy_reason(recipient):
            return why
        if recipient.page is None:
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
        offer = self._by_code.get(code)
        if offer and offer.sender is recipient:
            raise Yourself("This is your own invitation. Send it to a friend.")
        if offer is None or offer.recipient not in (None, recipient):
            raise NotFound("This offer has been taken, withdrawn, or left too long.")
        if not offer.agreed:
            self.withdraw(recipient)
            if offer.recipient is None:
                self._by_session.setdefault(recipient, []).append(offer)
            offer.recipient, offer.agreed = recipient, True
        self.page_attached(recipient)

    def decline(self, recipient: Session, code: str) -> None:
        offer = self._by_code.get(code)
        if offer and offer.recipient is recipient:
            self._declines.add(offer.sender.name, recipient.name)
            self._leave_offer(recipient, offer, f"has declined your {offer.kind}")

    def page_attached(self, session: Session) -> None:
        """Start an agreed game if both pages are now connected, or else send the open offers."""
        for offer in self._involving(session):
            if offer.agreed and offer.recipient and offer.recipient.page and offer.sender.page:
                self._close(offer)
                first, second = offer.sender, offer.recipient
                if self._choose_seat(offer.seat):
                    first, second = second, first
                self._lobby.pair(first, second, offer.terms)
                return
        self._send_offers(session)

    # Closing

    def withdraw(self, session: Session) -> None:
        """Leave the queue, and withdraw any offer."""
        if session.state is WAITING:
            self._lobby.withdraw(session)
            session.send_status()
        self.withdraw_offer(session)

    def withdraw_offer(self, session: Session) -> None:
        if offer := self._current_request(session):
            self._leave_offer(session, offer, f"has withdrawn the {offer.kind}")

    def cancel_all(self, session: Session, why: str) -> None:
        """Cancel a session's offers. The other parties are sent its name followed by `why`."""
        for offer in self._involving(session):
            self._leave_offer(session, offer, why)

    def _leave_offer(self, session: Session, offer: Offer, why: str) -> None:
        if offer.kind is Kind.INVITATION and session is offer.recipient:
            offer.recipient, offer.agreed = None, False  # The link is good for somebody else.
            self._remove_from(session, offer)
            return
        self._close(offer)
        for other in _parties(offer):
            if other is not session:
                other.send({"type": "notice", "text": f"{session.name} {why}."})

    def _expire(self, offer: Offer) -> None:
        self._close(offer)
        for session in _parties(offer):
            session.send({"type": "notice", "text": f"The {offer.kind} has lapsed."})

    def _close(self, offer: Offer) -> None:
        cancel(self._timers.pop(offer))
        del self._by_code[offer.code]
        for session in _parties(offer):
            self._remove_from(session, offer)

    def _remove_from(self, session: Session, offer: Offer) -> None:
        self._by_session[session].remove(offer)
        if not self._by_session[session]:
            del self._by_session[session]
        self._send_offers(session)

    # Queries and views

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
        session.send({"type": "offers", "offers": offers})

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
        return {"offers": offers, "declines": self._declines.snapshot()}

    def restore(self, saved: Json, sessions: Mapping[str, Session]) -> None:
        for own in saved["offers"]:
            self._add(Offer.restore(own, sessions), own["seconds_left"])
        self._declines.restore(saved.get("declines", ()))

    def detach(self) -> None:
        """Forget every offer and tell nobody, because the next process has them."""
        for timer in self._timers.values():
            cancel(timer)
        self._by_code, self._by_session, self._timers = {}, {}, {}


def _parties(offer: Offer) -> list[Session]:
    return [offer.sender, offer.recipient] if offer.recipient else [offer.sender]
