"""Beta posteriors for one rate a message, under a prior that is fitted to all messages."""

import numpy as np
from scipy.special import betaincinv, betaln

from stream_bandit.model.arrays import Floats

_STRENGTHS = np.geomspace(2, 2e5, 16)[:, None]


class BetaRates:
    def __init__(self, hits: Floats, trials: Floats) -> None:
        weight = trials / (1 + trials / _STRENGTHS)
        size = weight.sum(axis=1, keepdims=True) + 1
        mean = ((weight * hits / np.maximum(trials, 1e-9)).sum(axis=1, keepdims=True) + 0.3) / size
        a, b = _STRENGTHS * mean, _STRENGTHS * (1 - mean)
        fit = (betaln(a + hits, b + trials - hits) - betaln(a, b)).sum(axis=1)
        chance = np.exp(fit - fit.max())
        chance /= chance.sum()
        total = _STRENGTHS + trials
        means = (a + hits) / total
        spread = means * (1 - means) / (total + 1)
        spread += (_STRENGTHS / total) ** 2 * mean * (1 - mean) / (size + 1)
        self.mean: Floats = chance @ means
        self.variance: Floats = chance @ (spread + (means - self.mean) ** 2)

    def interval(self) -> tuple[Floats, Floats]:
        size = np.maximum(self.mean * (1 - self.mean) / self.variance - 1, 0.1)
        a, b = self.mean * size, (1 - self.mean) * size
        return betaincinv(a, b, 0.025), betaincinv(a, b, 0.975)
