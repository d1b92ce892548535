"""What a message's evidence says of its logistic coefficients, as a Gaussian likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from stream_bandit.model.arrays import Floats
from stream_bandit.model.moments import Sums

# Counts without features came from users whom we know only on average. However many they are,
# they fix the average user's log odds no closer than this, so evidence with features can win.
_COUNTS_DEVIATION = 0.1
_LEVEL_HITS = 4  # how firmly a level is held to the message's pooled estimate


class Likelihood(NamedTuple):
    """For each of R messages, log likelihood ≈ βᵀ·information - βᵀ·precision·β / 2."""

    precision: Floats  # (R, D, D)
    information: Floats  # (R, D)
    level: Floats  # (R,) the overall rate about which this was expanded


def likelihood(
    sums: Sums,
    hits: Floats,  # (R,) all counts, with features or without
    trials: Floats,  # (R,)
    rate: Floats,  # (R,) the estimate from those counts
    average_user: Floats,  # (D,)
) -> Likelihood:
    seen_trials = np.maximum(sums.trials[:, 0], 0)
    seen_hits = np.clip(sums.hits[:, 0], 0, seen_trials)
    level = _level(seen_hits, seen_trials, rate)
    variance = (level * (1 - level))[:, None]
    # Corrections whose views lie in a share that is not loaded yet say nothing on their own.
    usable = (seen_trials > 1e-6)[:, None]
    precision = _without_negative_directions(sums.curvature * (usable * variance)[:, :, None])
    information = usable * (sums.hits - level[:, None] * sums.trials - variance * sums.bend)
    information[:, 0] += usable[:, 0] * (seen_hits - sums.hits[:, 0])
    information += logit(level)[:, None] * precision[:, 0]

    other_trials = np.where(trials - seen_trials > 1e-3, trials - seen_trials, 0)
    if other_trials.any():
        other_hits = np.clip(hits - seen_hits, 0, other_trials)
        other_level = _level(other_hits, other_trials, rate)
        weight = other_trials * other_level * (1 - other_level)
        pull = weight * logit(other_level) + other_hits - other_level * other_trials
        trust = 1 / (1 + weight * _COUNTS_DEVIATION**2)
        precision += (trust * weight)[:, None, None] * np.outer(average_user, average_user)
        information += (trust * pull)[:, None] * average_user
    return Likelihood(precision, information, level)


def _level(hits: Floats, trials: Floats, rate: Floats) -> Floats:
    strength = _LEVEL_HITS / (rate * (1 - rate))
    level: Floats = (hits + strength * rate) / (trials + strength)
    return level


def _without_negative_directions(precision: Floats) -> Floats:
    """A correction is expanded about a later fit than its view was, so may take back too much."""
    try:
        np.linalg.cholesky(precision + 1e-3 * np.eye(precision.shape[1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(precision)
        precision = (vectors * np.maximum(values, 0)[:, None]) @ vectors.swapaxes(1, 2)
    return precision
