"""Whether a user may be messaged, from their unsubscribes, hard bounces and resubscribes.

The answer does not depend on the order in which these are applied. In doubt, the leaver wins.
"""

from enum import IntEnum

import msgspec

from stream_bandit.events.inputs import Record
from stream_bandit.events.timestamps import DateAlone, LocalTime

REPLAYED = 3600.0  # a record written this long after its `ts` comes from a replay or a batch job

_HOUR = 3600.0
_RETURNS_KEPT = 16
_UNSET = 86400.0  # a `ts` on the first day of 1970 is a field that was never filled


class Precision(IntEnum):
    instant = 0
    local = 1  # a time of day with no zone
    date = 2


# How much earlier and later than its `ts`, read as UTC, an event may have happened.
# Zones run from UTC+14 to UTC-12.
_DOUBT = {
    Precision.instant: (0.0, 0.0),
    Precision.local: (14 * _HOUR, 12 * _HOUR),
    Precision.date: (14 * _HOUR, 36 * _HOUR),
}
_PRECISIONS: dict[type, Precision] = {LocalTime: Precision.local, DateAlone: Precision.date}


class Stamp(msgspec.Struct, array_like=True, gc=False):
    """When a user left or came back, and when and where that was written down."""

    ts: float
    precision: Precision = Precision.instant
    written: float = 0.0
    partition: int = -1
    offset: int = -1
    bounced: bool = False  # the address refused the mail for good; the user did not ask
    claimed: float | None = (
        None  # where `ts` is only assumed: what the event said, or 0 for nothing
    )

    @classmethod
    def of(
        cls, ts: float, written: float, partition: int, offset: int, *, bounced: bool = False
    ) -> "Stamp":
        """`ts` is as it was decoded: its type tells its precision."""
        precision = _PRECISIONS.get(type(ts), Precision.instant)
        return cls(float(ts), precision, written, partition, offset, bounced)

    @classmethod
    def of_record(cls, record: Record, *, bounced: bool = False) -> "Stamp":
        """The clock has given the record its `ts`."""
        ts = record.ts or 0.0
        stamp = cls.of(ts, record.written, record.partition, record.offset, bounced=bounced)
        stamp.claimed = 0.0 if ts < _UNSET else record.claimed
        return stamp

    def lifts(self, left: "Stamp") -> bool:
        """Where either time is only assumed, all that is known must put this return later."""
        if self.claimed is None and left.claimed is None:
            return self.is_after(left)
        if not self._is_written_after(left):
            return False
        if self.claimed and left.claimed:
            return self.claimed > left.claimed
        return self.claimed == left.claimed or self.is_after(left)

    def is_after(self, other: "Stamp") -> bool:
        """By `ts` where that can tell, and otherwise by the order of writing."""
        if self._is_in_doubt_beside(other):
            return self._is_written_after(other)
        return self.ts > other.ts

    def _is_written_after(self, other: "Stamp") -> bool:
        if self.written == other.written and self.partition == other.partition:
            return self.offset > other.offset
        return self.written > other.written

    def _is_in_doubt_beside(self, other: "Stamp") -> bool:
        if self.precision is other.precision:
            return self.precision is Precision.date and self.ts == other.ts
        finer, coarser = sorted((self, other), key=lambda stamp: stamp.precision)
        earlier, later = _DOUBT[coarser.precision]
        return coarser.ts - earlier <= finer.ts <= coarser.ts + later


class Consent(msgspec.Struct, array_like=True, gc=False):
    """Holds at most one stamp of each precision in either list."""

    left: list[Stamp] = []  # those that no resubscribe has lifted
    back: list[Stamp] = []  # kept for good, as an older unsubscribe may yet be repeated
    earlier_returns: tuple[float, ...] = ()  # their `ts`, which tells one leaving from the next

    def is_suppressed(self) -> bool:
        return bool(self.left)

    def leave(self, stamp: Stamp) -> None:
        if any(back.lifts(stamp) for back in self.back):
            return
        if (known := _take_alike(self.left, stamp)) is not None:
            # Only a resubscribe that is after both may lift the one that stands for them.
            last_written = max(known, stamp, key=lambda one: (one.written, one.offset))
            claims = [one.claimed for one in (known, stamp) if one.claimed is not None]
            stamp = msgspec.structs.replace(
                last_written,
                ts=max(known.ts, stamp.ts),
                bounced=known.bounced and stamp.bounced,
                claimed=max(claims, default=None),
            )
        self.left.append(stamp)

    def come_back(self, stamp: Stamp) -> None:
        if any(back.claimed and back.claimed == (stamp.claimed or stamp.ts) for back in self.back):
            return  # a fast clock's event, delivered again, must not pass for a later one
        for left in self.left:
            end = left.ts + 24 * _HOUR * (left.precision is Precision.date)
            if stamp.ts <= end and stamp.lifts(left):  # it was later than its `ts` says
                self._note_return(end + 0.001)
        self.left = [left for left in self.left if not stamp.lifts(left)]
        known = _take_alike(self.back, stamp)
        self.back.append(stamp if known is None or stamp.is_after(known) else known)
        if known is not None and known.ts != stamp.ts:
            self._note_return(min(known.ts, stamp.ts))

    def returns(self) -> list[float]:
        return [*self.earlier_returns, *(stamp.ts for stamp in self.back)]

    def merge(self, other: "Consent") -> None:
        for stamp in other.back:
            self.come_back(stamp)
        for stamp in other.left:
            self.leave(stamp)

    def _note_return(self, ts: float) -> None:
        self.earlier_returns = tuple(sorted({*self.earlier_returns, ts})[-_RETURNS_KEPT:])


def latest_instant(ts: float) -> float:
    """The latest that an event with this decoded `ts` may have happened."""
    return ts + _DOUBT[_PRECISIONS.get(type(ts), Precision.instant)][1]


def _take_alike(stamps: list[Stamp], stamp: Stamp) -> Stamp | None:
    for index, known in enumerate(stamps):
        if known.precision is stamp.precision:
            return stamps.pop(index)
    return None
