"""Personal rates: a logistic model a message, under a Gaussian prior fitted to all the messages.

Coefficients are drawn about a common vector, each column with its own spread. So a new message
starts from what the others taught, and a feature that means nothing is shrunk away.
"""

import numpy as np
from scipy.special import logit

from stream_bandit.model.arrays import Floats
from stream_bandit.model.likelihood import Likelihood
from stream_bandit.model.moments import triangle
from stream_bandit.model.rates import Assumptions

_ROUNDS = 6  # fixed, from a fixed start, so that the fit depends on the evidence alone
_COMMON_INTERCEPT, _COMMON_SLOPE = 2.0, 0.5  # prior deviations of the common vector
_OUTLIER_SPREAD = 1.2


def sigmoid(log_odds: Floats) -> Floats:
    """Several times faster than SciPy's on float32, and never exactly 0."""
    rate = np.negative(log_odds)
    np.exp(rate.clip(-80, 30, out=rate), out=rate)
    rate += 1
    np.reciprocal(rate, out=rate)
    return rate


def quadratic_form(matrices: Floats) -> Floats:
    """Symmetric matrices (R, D, D) as rows that, times `pairs(z)`, give zᵀ·matrix·z."""
    rows, others = triangle(matrices.shape[1])
    return matrices[:, rows, others] * np.where(rows == others, 1, 2)


def pairs(design: Floats) -> Floats:
    """The products of every two columns of the design (B, D)."""
    rows, others = triangle(design.shape[1])
    columns = np.ascontiguousarray(design.T)
    products: Floats = columns[rows] * columns[others]
    return products.T


class LogisticPrior:
    def __init__(
        self, assumed: Assumptions, spread: float, evidence: Likelihood, outlier: Floats
    ) -> None:
        """Alternate between the common vector and the spreads (MacKay's evidence updates).

        `spread` is how much the messages' plain rates differ: a guide for their intercepts.
        """
        slopes = evidence.information.shape[1] - 1
        scale = np.array([spread] + [assumed.slope_spread] * slopes)
        least = np.array([min(assumed.spreads)] + [0.003] * slopes)
        vague = np.array([_COMMON_INTERCEPT] + [_COMMON_SLOPE] * slopes) ** -2.0
        guess = np.array([logit(assumed.start)] + [0.0] * slopes)
        say = np.ones_like(evidence.information)
        say[:, 0] -= outlier
        self._spread = scale
        for done in range(_ROUNDS + 1):
            pull, own, alone = self._alone(evidence, outlier)
            # Σ (Λ - Λ·own·Λ), in a form that loses no digits when Λ is large.
            weight = (pull[:, :, None] * (own @ evidence.precision)).sum(axis=0)
            self._doubt = np.linalg.inv(weight + np.diag(vague))
            self._common = self._doubt @ ((pull * alone).sum(axis=0) + vague * guess)
            if done == _ROUNDS:
                break
            means = alone + np.einsum("rde,re->rd", own, pull * self._common)
            scatter = (say * (means - self._common) ** 2).sum(axis=0)
            learnt = (say * (1 - pull * np.einsum("rdd->rd", own))).sum(axis=0)
            # The extra terms are a Gamma(2) prior, which keeps a spread from collapsing to zero.
            squared = (scatter + self._spread**2) / (learnt + self._spread / scale)
            self._spread = np.clip(np.sqrt(squared), least, 3)

    def posterior(self, evidence: Likelihood, outlier: Floats) -> tuple[Floats, Floats]:
        """Each message's coefficients (R, D) and their covariance (R, D, D)."""
        pull, own, alone = self._alone(evidence, outlier)
        borrowed = own * pull[:, None, :]
        covariances = own + borrowed @ self._doubt @ borrowed.swapaxes(1, 2)
        return alone + borrowed @ self._common, covariances

    def _alone(self, evidence: Likelihood, outlier: Floats) -> tuple[Floats, Floats, Floats]:
        """The prior's precision Λ (R, D), and each posterior if the common vector were zero."""
        spread = self._spread[None].repeat(len(outlier), axis=0)
        spread[:, 0] += outlier * max(_OUTLIER_SPREAD - self._spread[0], 0)
        pull = spread**-2.0
        own = np.linalg.inv(evidence.precision + pull[:, :, None] * np.eye(pull.shape[1]))
        return pull, own, np.einsum("rde,re->rd", own, evidence.information)
