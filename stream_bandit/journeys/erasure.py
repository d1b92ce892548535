"""The trace of an erasure: it keeps an arrival that is repeated or overtaken from undoing it."""

import hashlib
from collections.abc import Iterable

from stream_bandit.events.inputs import Record
from stream_bandit.journeys.consent import REPLAYED
from stream_bandit.journeys.user import Trace, User

_MOST_JOURNEYS = 64


def trace_of(
    user: User, journey_ids: Iterable[str], record: Record, until: float, earlier: Trace | None
) -> Trace:
    """`journey_ids` are those that `record` erases, oldest first."""
    earlier = earlier or Trace(0.0, 0.0, None, ())
    return Trace(
        until,
        max(record.written, earlier.written),
        user.last_shown or user.last_send or earlier.last_send,
        (*earlier.journeys, *(_hash(record.user, id) for id in journey_ids))[-_MOST_JOURNEYS:],
    )


def forgot(trace: Trace, user: bytes, journey_id: str) -> bool:
    return _hash(user, journey_id) in trace.journeys


def overtook(trace: Trace | None, arrival: Record) -> bool:
    """Whether the erasure came first only by its `ts`. Replayed history keeps that order."""
    if trace is None:
        return False
    return arrival.written < trace.written and arrival.written - (arrival.ts or 0.0) <= REPLAYED


def _hash(user: bytes, journey_id: str) -> int:
    return int.from_bytes(hashlib.blake2b(user + b"\xff" + journey_id.encode()).digest()[:7])
