"""Challenges, rematches and invitation links: games that one browser proposes and another accepts.

    open ── accepted ──▶ agreed ── both pages are here ──▶ a game
    open or agreed ── declined, withdrawn, lapsed, or either plays elsewhere ──▶ closed

A session asks for one thing at a time: a place in a queue, an offer, or somebody's invitation.
"""

import secrets
from collections import deque
from collections.abc import Iterator
from enum import StrEnum
from typing import Any

from attrs import define, field
from twisted.internet.interfaces import IDelayedCall

from nimd.core import challenges
from nimd.core.lobby import Lobby
from nimd.core.names import BOTS
from nimd.core.player import Terms
from nimd.core.refusals import Impossible, NotFound, Yourself
from nimd.runtime.timers import cancel
from nimd.web import views
from nimd.web.play.session import Session

OFFER_SECONDS, INVITATION_SECONDS = 60, 1800
#: A session is shown only this many offers at once.
MAX_RECEIVED = 3
#: Whoever has been declined this often by one player, within this long, must leave them alone.
MAX_DECLINES, DECLINE_SECONDS = 3, 300
DECLINES_REMEMBERED = 1000


class Kind(StrEnum):
    """How an offer came about."""

    CHALLENGE = "challenge"
    REMATCH = "rematch"
    INVITATION = "invitation"


@define(eq=False)
class Offer:
    """A game that `host` proposes to `guest`. An invitation has no guest until it is opened."""

    kind: Kind
    host: Session
    guest: Session | None
    terms: Terms
    #: The host's seat, or None to draw lots.
    seat: int | None
    agreed: bool = False
    #: With no punctuation, which a chat program would leave off the end of a link.
    code: str = field(factory=lambda: secrets.token_hex(8))
    lapses: float = 0


class Offers:
    """Every open offer. Each change is shown to the sessions that it concerns."""

    def __init__(self, lobby: Lobby) -> None:
        self._lobby = lobby
        self._by_code: dict[str, Offer] = {}
        self._by_session: dict[Session, list[Offer]] = {}
        self._timers: dict[Offer, IDelayedCall] = {}
        #: Who was declined, by whom, and when.
        self._declines: deque[tuple[str, str, float]] = deque(maxlen=DECLINES_REMEMBERED)

    def __iter__(self) -> Iterator[Offer]:
        return iter(self._by_code.values())

    def clear(self) -> None:
        """Forget every offer and tell nobody, for the next process has them."""
        for timer in self._timers.values():
            cancel(timer)
        self._by_code, self._by_session, self._timers = {}, {}, {}

    # Asking

    def challenge(self, host: Session, name: str, terms: Terms, seat: int | None) -> None:
        """A browser that is not waiting for such a game gets an offer. Anyone else is seated."""
        rival = self._lobby.players.get(name)
        if isinstance(rival, Session) and rival.challenge_refusal(
            terms.opening.game, terms.best_of
        ):
            self._propose(Offer(Kind.CHALLENGE, host, rival, terms, seat))
        else:
            challenges.challenge(self._lobby, host, name, terms, seat=self._draw(seat))

    def rematch(self, host: Session) -> None:
        if host.rematch is None:
            raise NotFound("There is no game to play again.")
        name, terms, seat = host.rematch
        rival = self._lobby.players.get(name)
        if isinstance(rival, Session):
            self._propose(Offer(Kind.REMATCH, host, rival, terms, seat))
        elif rival or name in BOTS:
            challenges.challenge(self._lobby, host, name, terms, seat=seat)
        else:
            raise NotFound("Your opponent has left.")

    def invite(self, host: Session, terms: Terms, seat: int | None) -> None:
        """Asking again changes the terms and keeps the link, which may have been sent already."""
        self._lobby.require_free(host)
        offer = Offer(Kind.INVITATION, host, None, terms, seat)
        if (earlier := self._asked_by(host)) and self.is_inviting(host):
            offer.code = earlier.code
        self.withdraw(host)
        self.add(offer, INVITATION_SECONDS)

    def _propose(self, offer: Offer) -> None:
        host, guest = offer.host, offer.guest
        assert guest is not None
        self._lobby.require_free(host)
        if guest is host:
            raise Yourself("You cannot play yourself.")
        theirs = self._asked_by(guest)
        if theirs and theirs.guest is host and theirs.terms == offer.terms:
            self.accept(host, theirs.code)
        elif why := self._challenge_refusal(host, guest):
            raise Impossible(f"{guest.name} {why}.")
        else:
            self.withdraw(host)
            self.add(offer, OFFER_SECONDS)

    def _challenge_refusal(self, host: Session, guest: Session) -> str | None:
        if why := guest.busy_reason():
            return why
        if guest.page is None:
            return "is away"
        if sum(offer.host not in (host, guest) for offer in self._of(guest)) >= MAX_RECEIVED:
            return "has other offers to answer first"
        since, pair = self._lobby.clock.seconds() - DECLINE_SECONDS, (host.name, guest.name)
        if sum(was[:2] == pair and was[2] > since for was in self._declines) >= MAX_DECLINES:
            return "has declined you several times, so try again in a few minutes"
        return None

    def add(self, offer: Offer, seconds: float) -> None:
        clock = self._lobby.clock
        offer.lapses = clock.seconds() + seconds
        self._timers[offer] = clock.callLater(seconds, self._lapse, offer)
        self._by_code[offer.code] = offer
        for session in _parties(offer):
            self._by_session.setdefault(session, []).append(offer)
            self._show(session)

    # Answering

    def accept(self, guest: Session, code: str) -> None:
        self._lobby.require_free(guest)
        offer = self._by_code.get(code)
        if offer and offer.host is guest:
            raise Yourself("This is your own invitation. Send it to a friend.")
        if offer is None or offer.guest not in (None, guest):
            raise NotFound("This offer has been taken, withdrawn, or left too long.")
        if not offer.agreed:
            self.withdraw(guest)
            if offer.guest is None:
                self._by_session.setdefault(guest, []).append(offer)
            offer.guest, offer.agreed = guest, True
        self.returned(guest)

    def decline(self, guest: Session, code: str) -> None:
        offer = self._by_code.get(code)
        if offer and offer.guest is guest:
            self._declines.append((offer.host.name, guest.name, self._lobby.clock.seconds()))
            self._back_out(guest, offer, f"has declined your {offer.kind}")

    def returned(self, session: Session) -> None:
        """A session has a page. Start the game that waited only for that, or show what is open."""
        for offer in self._of(session):
            if offer.agreed and offer.guest and offer.guest.page and offer.host.page:
                self._close(offer)
                first, second = offer.host, offer.guest
                if self._draw(offer.seat):
                    first, second = second, first
                self._lobby.pair(first, second, offer.terms)
                return
        self._show(session)

    # Closing

    def withdraw(self, session: Session) -> None:
        """Stop asking, whether in a queue or here."""
        if session.waiting_for or session.reserved_by:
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
        if offer.kind is Kind.INVITATION and session is offer.guest:
            offer.guest, offer.agreed = None, False  # The link is good for somebody else.
            self._unlist(session, offer)
            return
        self._close(offer)
        for other in _parties(offer):
            if other is not session:
                other.send({"type": "notice", "text": f"{session.name} {why}."})

    def _lapse(self, offer: Offer) -> None:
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
        return offer is not None and offer.host is session and offer.kind is Kind.INVITATION

    def _of(self, session: Session) -> list[Offer]:
        return [*self._by_session.get(session, ())]

    def _asked_by(self, session: Session) -> Offer | None:
        return next((o for o in self._of(session) if o.host is session or o.agreed), None)

    def _draw(self, seat: int | None) -> int:
        return self._lobby.random.randrange(2) if seat is None else seat

    def _show(self, session: Session) -> None:
        offers = [self._view(offer, session) for offer in self._of(session)]
        session.send({"type": "offers", "offers": offers})

    def _view(self, offer: Offer, session: Session) -> dict[str, Any]:
        mine = offer.host is session
        rival = offer.guest if mine else offer.host
        return views.terms(offer.terms) | {
            "code": offer.code,
            "kind": offer.kind,
            "mine": mine,
            "agreed": offer.agreed,
            "rival": rival and rival.name,
            "seat": offer.seat if mine or offer.seat is None else 1 - offer.seat,
            "seconds_left": offer.lapses - self._lobby.clock.seconds(),
        }


def _parties(offer: Offer) -> list[Session]:
    return [offer.host, offer.guest] if offer.guest else [offer.host]
