"""The unsubscribes and resubscribes that are written, and that the merge has not yet reached.

The merge goes by `ts`, and a nightly job may stamp an arrival hours before it writes it. So each
arrival is also checked against what lies ahead of it.
"""

from collections.abc import Iterable
from typing import NamedTuple

from stream_bandit.events.inputs import Arrival, Feedback, Record, Refusal
from stream_bandit.journeys.consent import REPLAYED, Consent, Stamp

_OUTCOMES = frozenset({"abandoned", "resubscribed"})


class _Pending(NamedTuple):
    stamp: Stamp
    leaves: bool
    journey_id: str | None


def bears_on_consent(event: object) -> bool:
    if type(event) is Feedback:
        return event.outcome in _OUTCOMES or bool(
            event.permanent and event.outcome == "undelivered"
        )
    return type(event) is Refusal and bool(event.user_id)


class Lookahead:
    def __init__(self) -> None:
        self._pending: dict[
            bytes, dict[tuple[str, int, int], _Pending]
        ] = {}  # by user, then by place

    def add(self, record: Record) -> None:
        event = record.event
        stamp = Stamp.of_record(record)
        pending = _Pending(stamp, True, None)
        if type(event) is Feedback:
            pending = _Pending(stamp, event.outcome != "resubscribed", event.journey_id)
        self._pending.setdefault(record.user, {})[_place(record)] = pending

    def mark(self, records: Iterable[Record]) -> None:
        """Tell each arrival what lies ahead of it. `records` are about to be applied, in order."""
        pending = self._pending
        for record in [record for record in records if record.user in pending] if pending else ():
            if (ahead := pending.get(record.user)) is None:
                continue
            if type(event := record.event) is Arrival:
                record.ahead = _consent(record, event, ahead.values())
            else:
                ahead.pop(_place(record), None)
                if not ahead:
                    del pending[record.user]


def _place(record: Record) -> tuple[str, int, int]:
    return record.topic, record.partition, record.offset


def _consent(record: Record, arrival: Arrival, ahead: Iterable[_Pending]) -> Consent:
    consent = Consent()
    for pending in ahead:
        if not pending.leaves:
            if pending.stamp.written <= record.written:
                consent.come_back(pending.stamp)
        elif not _is_history(record, arrival, pending):
            consent.leave(pending.stamp)
    return consent


def _is_history(record: Record, arrival: Arrival, leaving: _Pending) -> bool:
    """Whether the arrival was surely answered before, so that its answer sends nothing now.

    Otherwise even a later unsubscribe suppresses it: the mail would go out after that.
    """
    stamp, ts = leaving.stamp, record.ts or 0.0
    if stamp.ts < ts or stamp.written < record.written:
        return False
    if arrival.journey_id is not None and leaving.journey_id == arrival.journey_id:
        return True
    replayed = min(stamp.written - stamp.ts, record.written - ts) > REPLAYED
    return replayed and stamp.written > record.written
