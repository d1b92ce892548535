"""Every rule about time: which timestamps are believed, how the clock moves, when sends are made.

Each shard has a clock, on which its windows and timers run. It is the latest event time applied,
so a backlog or a replay behaves as the live traffic did. It never passes the wall clock.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from stream_bandit.events.inputs import Feedback, Record, Tick
from stream_bandit.events.outputs import Tally
from stream_bandit.events.timestamps import DateAlone
from stream_bandit.journeys.consent import REPLAYED, latest_instant

CLOCK_SKEW = 60.0  # seconds by which two sources may disagree, as when feedback precedes arrival
MAX_AHEAD = 3600.0  # without Kafka, a `ts` further ahead of the wall clock tells nothing
IDLE_JUMP = 10.0  # after this long with no input, the clock is the wall clock
FRESH = 1.0  # end offsets older than this do not allow a send
_ROUNDING = 0.001  # Kafka rounds the time of writing down to this
_JITTER = 1.0  # a stamp no further ahead than this is corrected, but not counted


def believe(record: Record, wall: float, tally: Tally) -> float:
    """Settle the time of a record from Kafka: it cannot have happened after it was written."""
    if not 0 < record.written <= wall:
        _count_if_ahead(max(record.written, record.ts or 0.0), wall, tally)
        record.written = wall
    elif record.ts is not None and record.ts > record.written:
        _count_if_ahead(record.ts, record.written, tally)
    if record.ts is None or record.ts > min(record.written + _ROUNDING, wall):
        record.claimed, record.ts = record.ts and float(record.ts), record.written
    return record.ts


def merge_time(record: Record, ts: float) -> float:
    """Where feedback goes among the arrivals of a backlog. It must not pass one that it answers.

    A vague `ts` may seem hours too early, and a cancellation's need only be a moment so.
    """
    latest = latest_instant(ts)
    if type(event := record.event) is Feedback and event.outcome in ("cancelled", "erased"):
        latest += REPLAYED
    if record.written <= latest:
        return record.written
    return ts + 86400.0 if type(ts) is DateAlone else float(ts)  # a replay, which goes by `ts`


def idle_time(clock: float, idle: float, wall: float) -> float:
    """The time, `idle` seconds after the last input left the clock at `clock`."""
    return wall if idle >= IDLE_JUMP else min(clock + idle, wall) if clock else 0.0


def advance(clock: float, records: Sequence[Record], wall: float, tally: Tally) -> list[float]:
    """Give each record a time that can be believed, and return the clock after each.

    Until a record has brought a time of its own the clock stays at 0, and the wall clock serves.
    """
    clocks = []
    for record in records:
        ts = record.ts
        if ts is not None and ts > wall:
            _count_if_ahead(ts, wall, tally)
            record.claimed = float(ts)
            ts = record.ts = wall if ts <= wall + MAX_AHEAD or type(record.event) is Tick else None
        if ts is None:
            record.claimed, record.ts = record.claimed or 0.0, clock or min(record.written, wall)
        elif ts > clock:
            clock = float(ts)
        clocks.append(clock)
    return clocks


class Moment(msgspec.Struct, gc=False):
    place: int  # in the batch, of the record that it follows
    time: float


class SendMoments(NamedTuple):
    """The points of a batch at which sends may be made: `times[i]` follows record `first + i`.

    `pipe` has one after every line. A worker has one at the end, and only if the batch brings the
    shard up to the end of its inputs.
    """

    first: int = 0
    times: Sequence[float] = ()

    def latest(self) -> float:
        return self.times[-1] if self.times else -math.inf

    def find(self, due: float, start: int, stop: int) -> Moment | None:
        """The first by which `due` has come, of those after the records `start` to `stop - 1`."""
        if due == math.inf:
            return None
        low, high = max(start - self.first, 0), min(stop - self.first, len(self.times))
        if low >= high or (index := bisect_left(self.times, due, low, high)) == high:
            return None
        return Moment(self.first + index, self.times[index])


def _count_if_ahead(ts: float, present: float, tally: Tally) -> None:
    if ts > present + _JITTER:
        tally.future_events += 1
        tally.furthest_ahead = max(tally.furthest_ahead, ts - present)
