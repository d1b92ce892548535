"""Which arrivals can be judged yet.

A journey is written only when it finishes. A click finishes it in minutes and silence takes days,
so the latest arrivals on record are mostly the ones who clicked. Retention does the opposite at the
other end: of the oldest arrivals, it deletes the clicks first.
"""

import math
from dataclasses import dataclass

import numpy as np

from stream_bandit.errors import UserError
from stream_bandit.report.ledger import Ledger

_NEGLIGIBLE = 60.0  # seconds: a batch's own delay, in a run whose feedback comes at once


@dataclass(frozen=True, slots=True)
class Scope:
    """What the reader asks for, and knows beside the journeys."""

    since: float = -math.inf
    until: float = math.inf  # excluded
    response_window: float | None = None
    complete: bool = False  # no journey is still open


@dataclass(frozen=True, slots=True)
class Period:
    start: float  # the first and the last arrival that count
    end: float
    settling: float = 0.0  # seconds that a slow journey takes to finish
    left_out: int = 0  # journeys too recent to count
    provisional: bool = False  # the recent ones count after all, for want of older ones


def choose_period(ledger: Ledger, whole_since: float, clock: float, scope: Scope) -> Period:
    """The arrivals asked for, less those whose peers may be deleted or still open."""
    asked = ledger.arrived[(ledger.arrived >= scope.since) & (ledger.arrived < scope.until)]
    if not len(asked):
        raise UserError("no finished journey arrived between --since and --until")
    asked = asked[asked >= whole_since]
    if not len(asked):
        raise UserError(
            "the journeys topic has already deleted part of what these arrivals led to: "
            "raise its retention.ms to cover the trial"
        )
    if scope.complete:
        return Period(asked[0], asked[-1])
    # Until the first silent journey ends, those on record say nothing of how long one takes.
    settling = max(_slow_journey(ledger), scope.response_window or 0.0)
    settled = asked[asked <= clock - settling]
    # A handful that happen to be old enough would make a worse page than all, marked as early.
    if len(settled) < len(asked) / 20:
        return Period(asked[0], asked[-1], settling, provisional=True)
    return Period(settled[0], settled[-1], settling, left_out=len(asked) - len(settled))


def _slow_journey(ledger: Ledger) -> float:
    taken = (ledger.finished - ledger.arrived)[ledger.planned > 0]
    seconds = float(np.quantile(taken, 0.999, method="higher")) if len(taken) else 0.0
    return seconds if seconds > _NEGLIGIBLE else 0.0
