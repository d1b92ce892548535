"""What an export must not leave behind: unapplied feedback that stops a user's mail.

Only consent changes and journeys end. No view gets a result, so a worker that reads the same
feedback after the import counts it once.
"""

import heapq
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter

import msgspec

from stream_bandit.cluster.pending import heed
from stream_bandit.engine.clock import CLOCK_SKEW
from stream_bandit.events.inputs import Feedback, Record
from stream_bandit.journeys import erasure, joining
from stream_bandit.journeys.consent import Consent, latest_instant
from stream_bandit.journeys.journey import Journey
from stream_bandit.journeys.labels import Ending
from stream_bandit.journeys.records import APART, encode_user, erased_key, erasure_of, read_user
from stream_bandit.journeys.user import NEVER, User
from stream_bandit.local.sorter import Sorter
from stream_bandit.settings import Settings
from stream_bandit.worker.lookahead import bears_on_consent


class _Stop(msgspec.Struct, array_like=True):
    ending: Ending
    latest: float  # that it may have happened
    written: float
    journey_id: str | None = None
    message_id: str | None = None
    consent: Consent | None = None


_read_stop = msgspec.msgpack.Decoder(_Stop).decode


class Unapplied:
    """Unsubscribes, resubscribes, erasures, clicks and cancellations."""

    def __init__(self, feedback: Iterable[Record], settings: Settings) -> None:
        self._settings = settings
        self._erased: dict[bytes, float] = {}  # by user, when that was written
        self._stops = Sorter[bytes]()
        self._stops.add((user, msgspec.msgpack.encode(stop)) for user, stop in self._sift(feedback))

    def onto(self, stored: Iterable[tuple[bytes, bytes]]) -> Iterator[tuple[bytes, bytes]]:
        """Records of the state topic, which must come in order of key, as they will then be."""
        unapplied = ((key, _read_stop(one)) for key, all_ in self._stops.groups() for one in all_)
        merged: Iterable[tuple[bytes, bytes | _Stop]]
        merged = heapq.merge(stored, unapplied, key=itemgetter(0))
        hashed: dict[bytes, User] = {}  # these keys come after every id
        for key, group in groupby(merged, itemgetter(0)):
            values = [value for _, value in group]
            record = next((value for value in values if isinstance(value, bytes)), b"")
            stops = [value for value in values if isinstance(value, _Stop)]
            if key in hashed:
                erasure.absorb(kept := read_user(record), hashed.pop(key))
                yield key, encode_user(kept)
                continue
            if stops:
                user = _stopped(read_user(record) if record else User(), stops)
                if not record and user.is_blank():
                    continue
                record = encode_user(user)
            if key.partition(APART)[0] not in self._erased:
                yield key, record
            elif APART not in key:
                hashed[erased_key(key)] = self._remains(key, read_user(record))
        yield from ((key, encode_user(remains)) for key, remains in hashed.items())

    def _remains(self, key: bytes, user: User) -> User:
        trace = erasure.trace_of(key, user, self._erased[key], self._erased[key], self._settings)
        consent = user.consent if user.is_suppressed() else None
        return User(due=trace.until, consent=consent, erasure=erasure_of(key, trace))

    def _sift(self, feedback: Iterable[Record]) -> Iterator[tuple[bytes, _Stop]]:
        for record in feedback:
            times = latest_instant(record.ts or record.written), record.written
            if bears_on_consent(event := record.event):
                heed(consent := Consent(), record)
                yield record.user, _Stop(Ending.suppressed, *times, consent=consent)
            elif type(event) is Feedback and event.outcome == "erased":
                self._erased[record.user] = max(record.written, self._erased.get(record.user, 0.0))
            elif type(event) is Feedback and event.outcome in ("accepted", "cancelled"):
                ids = event.journey_id, event.message_id
                yield record.user, _Stop(Ending[event.outcome], *times, *ids)


def _stopped(user: User, stops: list[_Stop]) -> User:
    ending = []
    for stop in sorted(stops, key=lambda stop: stop.written):
        if stop.consent is not None:
            user.consent = user.consent or Consent()
            user.consent.merge(stop.consent)
        # A send waits for all feedback written before it, so running workers have applied this.
        if (user.last_send or 0.0) <= stop.written:
            ending += [(journey, stop.ending) for journey in _ended_by(stop, user)]
    for journey, why in ending:
        # A leaver gets no send as it is. One who came back must not get the old journey's.
        if journey.is_open() and not (why is Ending.suppressed and user.is_suppressed()):
            if journey.pacing is not None:
                user.send_at, user.held = NEVER, False
            journey.end(why)
            user.timing = 0  # so its timers are worked out anew
    return user


def _ended_by(stop: _Stop, user: User) -> list[Journey]:
    named = [journey for journey in user.journeys if journey.id == stop.journey_id]
    if stop.consent is not None:
        return user.journeys if user.is_suppressed() else []
    if stop.ending is Ending.cancelled:
        begun = [journey for journey in user.journeys if journey.ts <= stop.latest + CLOCK_SKEW]
        return begun if stop.journey_id is None else named
    if stop.message_id is None:
        return []
    if stop.journey_id is not None:
        return [journey for journey in named if journey.position(stop.message_id) is not None]
    clicked = joining.offering(user, stop.message_id, stop.latest, CLOCK_SKEW, responds=True)
    return [clicked] if clicked else []
