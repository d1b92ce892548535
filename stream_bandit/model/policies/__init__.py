"""The policies, by the name that settings use."""

import numpy as np

from stream_bandit.model.arrays import Floats
from stream_bandit.model.rates import BetaRates


def ucb(
    counts: Floats, accept: BetaRates, abandon: BetaRates, users: float, noise: Floats
) -> tuple[Floats, Floats]:
    views, accepts, abandons = counts.T
    log = 2 * np.log(max(users, 2))
    seen = np.maximum(views, 1e-9)
    refusals = max((views - accepts).sum(), 1e-9)
    u = np.minimum(accepts / seen + np.sqrt(log / seen), 1)
    p = max(abandons.sum() / refusals - np.sqrt(log / refusals), 0)
    return u + 0 * noise[0], np.full((1, 1), p)


def bayes_ucb(
    counts: Floats, accept: BetaRates, abandon: BetaRates, users: float, noise: Floats
) -> tuple[Floats, Floats]:
    z = 0.7 * np.sqrt(np.maximum(1, np.log((users + 1) / (counts[:, 0] + 1))))
    u = accept.mean + (z + 0.5 * noise[0]) * np.sqrt(accept.variance)
    p = abandon.mean - (z + 0.5 * noise[1]) * np.sqrt(abandon.variance)
    return np.clip(u, 0, 1), np.clip(p, 0, 1)


POLICIES = {"bayes-ucb": bayes_ucb, "ucb": ucb}
