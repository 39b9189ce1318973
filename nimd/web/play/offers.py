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
        terms = Terms.restore(saved["terms"])
        return cls(
            Kind(saved["kind"]), *parties, terms, saved["seat"], saved["agreed"], saved["code"]
        )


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
        """A browser that is not waiting for such a game gets an offer. Anyone else is seated."""
        rival = self._lobby.players.get(name)
        if isinstance(rival, Session) and challenges.unavailable(
            rival, terms.opening.game, terms.best_of
        ):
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
        if (earlier := self._asked_by(sender)) and self.is_inviting(sender):
            offer.code = earlier.code
        self.withdraw(sender)
        self._add(offer, INVITATION_SECONDS)

    def _propose(self, offer: Offer) -> None:
        sender, recipient = offer.sender, offer.recipient
        assert recipient is not None
        self._lobby.require_free(sender)
        if recipient is sender:
            raise Yourself("You cannot play yourself.")
        theirs = self._asked_by(recipient)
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
        if (
            sum(offer.sender not in (sender, recipient) for offer in self._of(recipient))
            >= MAX_RECEIVED
        ):
            return "has other offers to answer first"
        return self._declines.refusal(sender.name, recipient.name)

    def _add(self, offer: Offer, seconds: float) -> None:
        clock = self._lobby.clock
        offer.expires = clock.seconds() + seconds
        self._timers[offer] = clock.callLater(seconds, self._expire, offer)
        self._by_code[offer.code] = offer
        for session in _parties(offer):
            self._by_session.setdefault(session, []).append(offer)
            self._show(session)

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
        self.returned(recipient)

    def decline(self, recipient: Session, code: str) -> None:
        offer = self._by_code.get(code)
        if offer and offer.recipient is recipient:
            self._declines.add(offer.sender.name, recipient.name)
            self._back_out(recipient, offer, f"has declined your {offer.kind}")

    def returned(self, session: Session) -> None:
        """A session has a page. Start the game that waited only for that, or show what is open."""
        for offer in self._of(session):
            if offer.agreed and offer.recipient and offer.recipient.page and offer.sender.page:
                self._close(offer)
                first, second = offer.sender, offer.recipient
                if self._choose_seat(offer.seat):
                    first, second = second, first
                self._lobby.pair(first, second, offer.terms)
                return
        self._show(session)

    # Closing

    def withdraw(self, session: Session) -> None:
        """Stop asking, whether in a queue or here."""
        if session.state is WAITING:
            self._lobby.withdraw(session)
            session.introduce()
        self.take_back(session)

    def take_back(self, session: Session) -> None:
        if offer := self._asked_by(session):
            self._back_out(session, offer, f"has withdrawn the {offer.kind}")

    def cancel_all(self, session: Session, why: str) -> None:
        """`why` follows the session's name, in what the other parties are told."""
        for offer in self._of(session):
            self._back_out(session, offer, why)

    def _back_out(self, session: Session, offer: Offer, why: str) -> None:
        if offer.kind is Kind.INVITATION and session is offer.recipient:
            offer.recipient, offer.agreed = None, False  # The link is good for somebody else.
            self._unlist(session, offer)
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
            self._unlist(session, offer)

    def _unlist(self, session: Session, offer: Offer) -> None:
        self._by_session[session].remove(offer)
        if not self._by_session[session]:
            del self._by_session[session]
        self._show(session)

    # Looking

    def is_inviting(self, session: Session) -> bool:
        offer = self._asked_by(session)
        return offer is not None and offer.sender is session and offer.kind is Kind.INVITATION

    def _of(self, session: Session) -> list[Offer]:
        return [*self._by_session.get(session, ())]

    def _asked_by(self, session: Session) -> Offer | None:
        return next((o for o in self._of(session) if o.sender is session or o.agreed), None)

    def _choose_seat(self, seat: int | None) -> int:
        return self._lobby.random.randrange(2) if seat is None else seat

    def _show(self, session: Session) -> None:
        offers = [self._view(offer, session) for offer in self._of(session)]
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
