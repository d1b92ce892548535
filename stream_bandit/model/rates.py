"""One rate a message: Beta posteriors under a prior that is fitted to all the messages.

The prior has a common mean, and a spread that is averaged over a few candidates by their marginal
likelihood. Each message may also be an outlier from a much wider prior, so that one odd message
neither drags the others along nor is held back by them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, betaln, expit, softmax

from stream_bandit.model.arrays import Floats


class Assumptions(NamedTuple):
    """What is believed of a kind of rate before any evidence."""

    start: float  # the common rate, worth half a hit
    spreads: dict[float, float]  # standard deviation over mean -> its log prior weight
    outliers: float  # the share of messages that are unlike the rest
    outlier_odds: float  # their odds, as a multiple of the common odds


# Messages always differ in appeal, and mostly do not in how many users they drive away.
ACCEPT = Assumptions(0.25, {0.3: -3, 0.45: -0.5, 0.6: 0, 0.8: 0, 1.1: -0.5, 1.5: -1.5}, 0.005, 2)
ABANDON = Assumptions(0.1, {0.003: 3, 0.05: 0, 0.1: 0, 0.2: 0, 0.4: 0, 0.8: 0, 1.3: 0}, 0.02, 3)


@dataclass(frozen=True)
class RateBelief:
    """The posteriors of N messages. They hold for every user, so each array is (1, N)."""

    mean: Floats
    deviation: Floats
    views: Floats  # the evidence behind each

    def quantile(self, z: Floats | float) -> Floats:
        """The rate at z standard deviations, by the cube-root approximation of Wilson-Hilferty."""
        width = np.minimum(self.deviation / (3 * self.mean), 0.5)
        root = np.maximum(1 - width * width + z * width, 0)
        rate: Floats = np.minimum(self.mean * root * root * root, 1)
        return rate

    def interval(self) -> tuple[Floats, Floats]:
        """The central 95%, of the Beta distribution with this mean and deviation."""
        size = np.maximum(self.mean * (1 - self.mean) / self.deviation**2 - 1, 0.5)
        a, b = self.mean * size, (1 - self.mean) * size
        low, high = betaincinv(a, b, 0.025), betaincinv(a, b, 0.975)
        return np.fmin(low, self.mean), np.fmax(high, self.mean)


class RatePrior:
    """Arrays are (S, 1), with a row for each candidate spread."""

    def __init__(self, assumed: Assumptions, hits: Floats, trials: Floats) -> None:
        self._start = assumed.start
        self._spread = np.array(list(assumed.spreads))[:, None]
        self._centre(np.ones((len(self._spread), len(hits))), hits, trials)
        self._centre(self._strength / (self._strength + trials), hits, trials)

        odds = assumed.outlier_odds * self._mean[-2, 0] / (1 - self._mean[-2, 0])
        self._wide = 1 + odds, (1 + odds) / odds  # the outliers' Beta prior
        self._outlier_log_odds = np.log(assumed.outliers / (1 - assumed.outliers))
        for _ in range(2):
            usual, odd = self._likelihoods(hits, trials)
            say = self._strength / (self._strength + trials) * expit(usual - odd)
            self._centre(say, hits, trials)

        fit = np.logaddexp(*self._likelihoods(hits, trials)).sum(axis=1)
        fit += list(assumed.spreads.values()) - 0.5 * np.log(self._size[:, 0])
        self._weight = softmax(fit)

    def _centre(self, say: Floats, hits: Floats, trials: Floats) -> None:
        """Set the common mean, in which each message's trials have the given say (S, N)."""
        self._size = (say * trials).sum(axis=1, keepdims=True) + 0.5 / self._start
        self._mean = ((say * hits).sum(axis=1, keepdims=True) + 0.5) / self._size
        self._mean = np.clip(self._mean, 1e-9, 0.99)
        self._strength = 1 / (self._spread**2 * self._mean * (1 - self._mean))

    def _likelihoods(self, hits: Floats, trials: Floats) -> tuple[Floats, Floats]:
        """The log chance of each message's counts, as one of the rest (S, N) and as an outlier."""
        a, b = self._strength * self._mean, self._strength * (1 - self._mean)
        usual = betaln(a + hits, b + trials - hits) - betaln(a, b)
        a, b = self._wide
        odd = betaln(a + hits, b + trials - hits) - betaln(a, b)
        return usual, odd + self._outlier_log_odds

    def posterior(self, hits: Floats, trials: Floats) -> tuple[Floats, Floats, Floats]:
        """Each message's mean rate, its standard deviation, and its chance to be an outlier."""
        size = self._strength + trials
        means = (self._strength * self._mean + hits) / size
        mean = self._weight @ means
        own = means * (1 - means) / (size + 1) + (means - mean) ** 2
        common = (self._strength / size) ** 2 * self._mean * (1 - self._mean) / (self._size + 1)
        deviation = np.sqrt(self._weight @ (own + common))

        usual, odd = self._likelihoods(hits, trials)
        outlier = self._weight @ expit(odd - usual)
        size = sum(self._wide) + trials
        odd_mean = (self._wide[0] + hits) / size
        odd_deviation = np.sqrt(odd_mean * (1 - odd_mean) / (size + 1))
        # Deviations are blended, not variances: a faint chance of being an outlier would swell
        # the variance, yet it barely moves the quantiles that policies and intervals use.
        odd_deviation += (1 - outlier) * np.abs(odd_mean - mean)
        deviation += outlier * (odd_deviation - deviation)
        return mean + outlier * (odd_mean - mean), deviation, outlier
