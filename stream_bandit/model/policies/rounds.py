"""Forced exploration that asks for no more views than it needs while their feedback is late."""

import math

import numpy as np

from stream_bandit.model.arrays import Ints, grown
from stream_bandit.model.fit import Fit
from stream_bandit.model.policies.batch import Batch, Sequences

_PATIENCE = 10_000  # users, at least, before views that were never reported are asked for again


class Rounds:
    """Counts the views that it has asked for. A restart forgets those, and asks once more."""

    def __init__(self) -> None:
        self._promised = np.zeros(0)  # by evidence row: its views, once all feedback is in
        self._users = 0
        self._deadline = _PATIENCE

    def assign(self, fit: Fit, batch: Batch, quota: float) -> Ints:
        """The message that each user is to explore, or -1, so that all reach `quota` views."""
        self._users += len(batch.design)
        if self._users > self._deadline:
            self._promised[:] = 0
            self._deadline = 2 * self._users
        rows = fit.rows[: fit.offered]
        self._promised = grown(self._promised, int(rows.max()) + 1)
        expected = np.maximum(self._promised[rows], fit.counts[: fit.offered, 0])

        allowed = np.broadcast_to(expected < quota, batch.shape)
        if batch.eligible is not None:
            allowed = allowed & batch.eligible
        able = allowed.any(axis=1)
        if batch.max_length is not None:
            able &= batch.max_length > 0
        first = np.full(len(batch.design), -1)
        for user in np.flatnonzero(able).tolist():
            waiting = np.where(allowed[user], expected, math.inf)
            message = int(waiting.argmin())
            if waiting[message] < quota:
                first[user] = message
                expected[message] += 1
                self._promised[rows[message]] = expected[message]
            elif batch.eligible is None:
                break
        return first


def led_by(first: Ints, sequences: Sequences, *, alone: bool) -> Sequences:
    """Put each explored message at the head of its user's sequence, or in place of it."""
    exploring = first >= 0
    if not exploring.any():
        return sequences
    order, lengths = sequences
    led = np.column_stack([first, order]).astype(order.dtype)
    order = np.where(exploring[:, None], led, np.pad(order, ((0, 0), (0, 1))))
    return order, np.where(exploring, 1 if alone else lengths + 1, lengths)
