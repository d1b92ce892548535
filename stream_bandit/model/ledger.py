"""What one share gathered under one set of settings, as arrays with a row for each message."""

from typing import NamedTuple

import numpy as np

from stream_bandit.model.arrays import Floats, Ints, grown
from stream_bandit.model.records import FORMAT, MessageRecord, UsersRecord


def decay(age: Floats | float, half_life: float | None) -> Floats:
    """The weight that evidence keeps after `age` seconds."""
    if half_life is None:
        return np.ones_like(age, np.float64)
    weight: Floats = np.exp2(-np.clip(age, 0, 200 * half_life) / half_life)
    return weight


class Addition(NamedTuple):
    """New evidence for R distinct rows."""

    rows: Ints  # (R,)
    time: Floats  # (R,) to which `recent` and `moments` are decayed
    counts: Floats  # (R, 3) views, accepts, abandons
    recent: Floats  # (R, 3)
    moments: Floats  # (R, moment size)


class Ledger:
    """One share's records in memory. They may be negative: corrections can land in any share."""

    def __init__(self, moment_size: int) -> None:
        self.users = UsersRecord(FORMAT, 0, 0.0, 0.0)
        self.present = np.zeros(0, np.bool_)
        self.revenue = np.zeros(0)
        self.time = np.zeros(0)
        self.counts = np.zeros((0, 3))  # views, accepts, abandons
        self.recent = np.zeros((0, 3))
        self.moments = np.zeros((0, moment_size))

    def reserve(self, rows: int) -> None:
        if rows > len(self.present):
            self.present, self.time = grown(self.present, rows), grown(self.time, rows)
            self.revenue, self.counts = grown(self.revenue, rows), grown(self.counts, rows)
            self.recent, self.moments = grown(self.recent, rows), grown(self.moments, rows)

    def count_users(self, users: int, now: float, half_life: float | None) -> None:
        before = self.users
        kept = before.recent * float(decay(now - before.time, half_life))
        self.users = UsersRecord(
            FORMAT, before.users + users, kept + users, max(float(now), before.time)
        )

    def add(self, new: Addition, revenue: list[float], half_life: float | None) -> None:
        rows, time, counts, recent, moments = new
        if half_life is not None:
            # Whichever side is older is decayed to the time of the other.
            ahead = (time - self.time[rows])[:, None]
            old, fresh = decay(ahead, half_life), decay(-ahead, half_life)
            self.recent[rows] *= old
            self.moments[rows] *= old
            recent, moments = fresh * recent, fresh * moments
        self.present[rows] = True
        self.revenue[rows] = revenue
        self.time[rows] = np.maximum(self.time[rows], time)
        self.counts[rows] += counts
        self.recent[rows] += recent
        self.moments[rows] += moments

    def put(self, row: int, record: MessageRecord) -> None:
        self.present[row] = True
        self.revenue[row], self.time[row] = record.revenue, record.time
        self.counts[row], self.recent[row] = record.counts, record.recent
        if self.moments.shape[1]:
            self.moments[row] = np.frombuffer(record.moments, "<f8")

    def record(self, row: int) -> MessageRecord:
        return MessageRecord(
            FORMAT,
            float(self.revenue[row]),
            tuple(self.counts[row].tolist()),
            tuple(self.recent[row].tolist()),
            float(self.time[row]),
            self.moments[row].astype("<f8").tobytes(),
        )
