"""One rate a message: Beta posteriors under a prior that is fitted to all the messages.

The prior has a common mean, and a spread that is averaged over a few candidates by their marginal
likelihood. Each message may also be an outlier from a much wider prior, so that one odd message
neither drags the others along nor is held back by them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, expit, logit, softmax

from stream_bandit.model.arrays import Floats


class Assumptions(NamedTuple):
    """What is believed of a kind of rate before any evidence."""

    start: float  # the common rate, worth half a hit
    spreads: dict[float, float]  # standard deviation over mean -> its log prior weight
    outliers: float  # the share of messages that are unlike the rest
    outlier_odds: float  # their odds, as a multiple of the common odds
    slope_spread: float  # how much a feature's effect on log odds differs between messages


# Messages always differ in appeal, and mostly do not in how many users they drive away.
ACCEPT = Assumptions(
    start=0.25,
    spreads={0.3: -3, 0.45: -0.5, 0.6: 0, 0.8: 0, 1.1: -0.5, 1.5: -1.5},
    outliers=0.005,
    outlier_odds=2,
    slope_spread=0.06,
)
ABANDON = Assumptions(
    start=0.1,
    spreads={0.003: 4, 0.05: 0, 0.1: 0, 0.2: 0, 0.4: 0, 0.8: 0, 1.3: 0},
    outliers=0.01,
    outlier_odds=3,
    slope_spread=0.015,
)


class RatePrior:
    """Arrays have a row for each of S spreads. The Beta priors have one more, for outliers."""

    def __init__(self, assumed: Assumptions, hits: Floats, trials: Floats) -> None:
        self._assumed = assumed
        self._spread = np.array(list(assumed.spreads))[:, None]
        self._centre(np.ones((len(self._spread), len(hits))), hits, trials)
        self._centre(self._say(trials), hits, trials)
        for _ in range(2):
            usual, odd = self._likelihoods(hits, trials)
            self._centre(self._say(trials) * expit(usual - odd), hits, trials)
        fit = np.logaddexp(*self._likelihoods(hits, trials)).sum(axis=1)
        fit += list(assumed.spreads.values()) - 0.5 * np.log(self._size[:, 0])
        self._weight = softmax(fit)
        self.spread = float(self._weight @ self._spread[:, 0])

    def _say(self, trials: Floats) -> Floats:
        """The more messages differ, the less one of them says of the mean by its many trials."""
        say: Floats = self._strength[:-1] / (self._strength[:-1] + trials)
        return say

    def _centre(self, say: Floats, hits: Floats, trials: Floats) -> None:
        """Set the common mean, in which each message's trials have the given say (S, N)."""
        assumed = self._assumed
        self._size = (say * trials).sum(axis=1, keepdims=True) + 0.5 / assumed.start
        mean = (((say * hits).sum(axis=1, keepdims=True) + 0.5) / self._size).clip(1e-9, 0.99)
        odds = assumed.outlier_odds * mean[-2:-1] / (1 - mean[-2:-1])
        self._strength = np.vstack([1 / (self._spread**2 * mean * (1 - mean)), 2 + odds + 1 / odds])
        self._a = self._strength * np.vstack([mean, odds / (1 + odds)])
        self._b = self._strength - self._a
        self._scale = betaln(self._a, self._b)
        self._scale[-1] -= logit(assumed.outliers)
        self._doubt = self._strength[:-1] ** 2 * mean * (1 - mean) / (self._size + 1)

    def _likelihoods(self, hits: Floats, trials: Floats) -> tuple[Floats, Floats]:
        """The log chance of each message's counts, as one of the rest (S, N) and as an outlier."""
        chances = betaln(self._a + hits, self._b + (trials - hits)) - self._scale
        return chances[:-1], chances[-1]

    def posterior(self, hits: Floats, trials: Floats) -> tuple[Floats, Floats, Floats]:
        """Each message's mean rate, its standard deviation, and its chance to be an outlier."""
        usual, odd = self._likelihoods(hits, trials)
        weight = self._weight[:, None] * expit(usual - odd) + 1e-300  # (S, N)
        as_usual = weight.sum(axis=0)
        weight /= as_usual
        outlier = np.maximum(1 - as_usual, 0)

        size = self._strength + trials
        means = (self._a + hits) / size
        variances = means * (1 - means) / (size + 1)
        mean = (weight * means[:-1]).sum(axis=0)
        gaps = means - mean
        usual_variances = variances[:-1] + gaps[:-1] ** 2 + self._doubt / size[:-1] ** 2
        deviation = np.sqrt((weight * usual_variances).sum(axis=0))
        # Deviations are blended, not variances: a faint chance of being an outlier would swell
        # the variance, yet it barely moves the quantiles that policies and intervals use.
        odd_deviation = np.sqrt(variances[-1]) + as_usual * np.abs(gaps[-1])
        deviation += outlier * (odd_deviation - deviation)
        return mean + outlier * gaps[-1], deviation, outlier
