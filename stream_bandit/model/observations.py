"""What the model learns from, and how a batch of it becomes one addition for each message."""

from typing import NamedTuple

import numpy as np

from stream_bandit.model.arrays import Floats, Ints
from stream_bandit.model.fit import Fit
from stream_bandit.model.ledger import Addition, decay
from stream_bandit.model.moments import gather


class Observations(NamedTuple):
    """Changes to the evidence of views. They are signed, so a correction subtracts.

    A skip is (1, 0, 0), an acceptance (1, 1, 0), an abandonment (1, 0, 1) and a late click
    (0, 1, 0). An entry of several views is a total, whose features are taken to be unknown.
    """

    message: Ints  # (n,) from Learner.rows
    x: Floats  # (n, width)
    views: Floats  # (n,)
    accepts: Floats  # (n,)
    abandons: Floats  # (n,)
    time: Floats  # (n,) the arrival's epoch seconds, the same for a view and its corrections


def bounded(values: Floats, low: float, high: float) -> Floats:
    """The values clipped to a range, with 0 for NaN."""
    clipped: Floats = values.clip(low, high)
    unknown = np.isnan(clipped)
    return np.where(unknown, 0, clipped) if unknown.any() else clipped


def summarise(
    seen: Observations, chosen: Ints, half_life: float | None, fit: Fit | None
) -> Addition:
    """Sum the chosen entries by message. `fit` is where to expand them, if there are features."""
    message = seen.message[chosen]
    # NumPy sorts 16-bit keys by radix, in a fraction of the time.
    grouping = np.argsort(message.astype(np.min_scalar_type(message.max())), kind="stable")
    message, chosen = message[grouping], chosen[grouping]
    starts = np.flatnonzero(np.concatenate([[True], message[1:] != message[:-1]]))
    rows, sizes = message[starts], np.bincount(message)[message[starts]]

    columns = [column[chosen] for column in (seen.views, seen.accepts, seen.abandons)]
    changes = bounded(np.array(columns, np.float64), -1e15, 1e15)
    times = bounded(seen.time[chosen], 0, 1e15)
    latest = np.maximum.reduceat(times, starts)
    counts = recent = np.add.reduceat(changes, starts, axis=1).T
    single = np.abs(changes).max(axis=0) <= 1
    if half_life is not None:
        changes *= decay(np.repeat(latest, sizes) - times, half_life)
        recent = np.add.reduceat(changes, starts, axis=1).T
    if fit is None:
        return Addition(rows, latest, counts, recent, np.zeros((len(rows), 0)))

    design = np.ones((fit.columns, len(chosen)))
    design[1:] = bounded(seen.x.take(chosen, axis=0), -1, 1).T
    places = fit.places[rows]
    accept = fit.accept.expansion(places, sizes, design)
    abandon = fit.abandon.expansion(places, sizes, design)
    moments = gather(design, starts, changes * single, accept, abandon)
    return Addition(rows, latest, counts, recent, moments)
