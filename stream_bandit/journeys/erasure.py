"""The trace of an erasure: it keeps an arrival that is repeated or overtaken from undoing it."""

import hashlib
from collections.abc import Iterable

from stream_bandit.events.inputs import Record
from stream_bandit.journeys.consent import REPLAYED, Consent
from stream_bandit.journeys.journey import Journey
from stream_bandit.journeys.records import as_address
from stream_bandit.journeys.user import Trace, User
from stream_bandit.settings import Settings

_MOST_JOURNEYS = 64


def trace_of(
    key: bytes,
    user: User,
    written: float,
    now: float,
    settings: Settings,
    apart: Iterable[Journey] = (),
) -> Trace:
    """For a user who is erased at `now`. Each journey's id stays taken as long as it would have."""
    ttl = settings.journey_ttl
    ids = [
        ((journey.touched if journey.pacing is None else now) + ttl, _hash(key, journey.id))
        for journey in (*apart, *user.journeys)
    ]
    last_send, until = user.last_shown or user.last_send, now + max(ttl, settings.send_every or 0)
    return Trace(until, written, last_send, _latest(id for id in ids if id[0] > now))


def merged(one: Trace | None, other: Trace | None) -> Trace | None:
    if one is None or other is None:
        return one or other
    return Trace(
        max(one.until, other.until),
        max(one.written, other.written),
        max(one.last_send or 0.0, other.last_send or 0.0) or None,
        _latest((*one.journeys, *other.journeys)),
    )


def absorb(kept: User, other: User) -> None:
    """Add to one record of a user what outlasts an erasure in another: consent, and any trace."""
    if other.consent:
        kept.consent = kept.consent or Consent()
        kept.consent.merge(other.consent)
    if (
        kept.erasure
        and other.erasure
        and (trace := merged(kept.erasure.trace, other.erasure.trace))
    ):
        kept.erasure.trace, kept.due = trace, trace.until


def forgot(trace: Trace, key: bytes, journey_id: str, now: float) -> bool:
    wanted = _hash(key, journey_id)
    return any(id == wanted and until > now for until, id in trace.journeys)


def overtook(trace: Trace | None, arrival: Record) -> bool:
    """Whether the erasure came first only by its `ts`. Replayed history keeps that order."""
    if trace is None:
        return False
    return arrival.written < trace.written and arrival.written - (arrival.ts or 0.0) <= REPLAYED


def _latest(ids: Iterable[tuple[float, int]]) -> tuple[tuple[float, int], ...]:
    return tuple(sorted(set(ids))[-_MOST_JOURNEYS:])


def _hash(key: bytes, journey_id: str) -> int:
    salt = as_address(key)  # which a change of `user_ids` leaves as it is
    return int.from_bytes(hashlib.blake2b(salt + b"\xff" + journey_id.encode()).digest()[:7])
