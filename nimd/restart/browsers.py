"""Browsers in a snapshot: their sessions and offers.

A page reconnects by itself, so its socket is not carried. Names, places in queues and seats are
carried as any player's are.
"""

from nimd.core.player import Player
from nimd.restart.snapshot import Plain, dump_terms, load_terms
from nimd.web.connection import WebConnection
from nimd.web.play.offers import Kind, Offer
from nimd.web.play.session import Rematch, Session
from nimd.web.play.sessions import RESUME_SECONDS
from nimd.web.site import WebFactory


class Browsers:
    """The web port's part of a restart."""

    def __init__(self, web: WebFactory) -> None:
        self._web = web
        self._clock = web.lobby.clock

    def dump(self) -> Plain:
        now = self._clock.seconds()
        return {
            "sessions": [_dump_session(session, now) for session in self._web.sessions],
            "offers": [_dump_offer(offer, now) for offer in self._web.offers],
        }

    def give_up(self) -> None:
        """Sessions go first, so that none takes the closing of its page for a drop."""
        self._web.offers.clear()
        self._web.sessions.clear()
        for connection in list(self._web.limiter):
            if isinstance(connection, WebConnection):
                connection.restarting()

    def load(self, saved: Plain) -> dict[str, Player]:
        """Sessions that wait for their pages, by the names that they are about to be given."""
        named: dict[str, Player] = {}
        for one in saved["sessions"]:
            session = self._web.sessions.expect(one["token"], one["seconds_left"])
            session.address, session.has_left = one["address"], one["kicked"]
            if rematch := one["rematch"]:
                rival, terms, seat = rematch
                session.rematch = Rematch(rival, load_terms(terms), seat)
            if not session.has_left:
                named[one["name"]] = session
        return named

    def resume(self, saved: Plain) -> None:
        """Once the players and the matches are back."""
        sessions = {one.name: one for one in self._web.sessions if not one.has_left}
        for session in sessions.values():
            if session.match:
                session.latest = session.match, None
        for one in saved["offers"]:
            host, guest = sessions[one["host"]], one["guest"] and sessions[one["guest"]]
            terms = load_terms(one["terms"])
            offer = Offer(Kind(one["kind"]), host, guest, terms, one["seat"], one["agreed"])
            offer.code = one["code"]
            self._web.offers.add(offer, one["seconds_left"])

    def abandon(self) -> None:
        """End whatever was half restored, once its games are aborted."""
        for session in list(self._web.sessions):
            self._web.sessions.end(session)


def _dump_session(session: Session, now: float) -> Plain:
    rematch, until = session.rematch, session.away_until
    return {
        "name": session.name,
        "token": session.token,
        "address": session.address,
        "kicked": session.has_left,
        "seconds_left": RESUME_SECONDS if until is None else max(until - now, 0),
        "rematch": rematch and [rematch.rival, dump_terms(rematch.terms), rematch.seat],
    }


def _dump_offer(offer: Offer, now: float) -> Plain:
    return {
        "kind": offer.kind,
        "code": offer.code,
        "host": offer.host.name,
        "guest": offer.guest and offer.guest.name,
        "terms": dump_terms(offer.terms),
        "seat": offer.seat,
        "agreed": offer.agreed,
        "seconds_left": max(offer.lapses - now, 0),
    }
