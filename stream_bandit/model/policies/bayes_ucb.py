"""The default: plan on a high quantile of acceptance and a low one of abandonment.

The quantile grows with how starved of views a message is, and without bound, so no unlucky start
ends sending for good. The constants were tuned together on simulated worlds: docs/learning.md.
"""

import math

import numpy as np

from stream_bandit.model.arrays import Floats
from stream_bandit.model.fit import Fit
from stream_bandit.model.policies.batch import Batch, Sequences

_HORIZON = 100_000  # users still to come, at least: what is worth learning is best learnt early
_TO_SEND, _TO_RANK, _TO_STAY = 0.85, 0.38, 0.3  # deviations of optimism a unit of starvation
_GROWTH = 0.65  # less lowers the mean regret, but loses a good message to bad luck more often
_JITTER = 0.15  # deviations; spreads the users who are planned on one posterior
_RECORD_Z, _BEYOND_RECORD = 0.5, 0.17  # optimism above the best known rate counts this much
_TAIL_MARGIN = 1.05  # over the rate that breaks even


class BayesUcb:
    def sequences(self, fit: Fit, batch: Batch, rng: np.random.Generator) -> Sequences:
        accept = fit.accept.belief(batch.design, fit.offered)
        abandon = fit.abandon.belief(batch.design, fit.offered)
        log_views = np.log(accept.views)
        starved = _starvation(batch.users + _HORIZON * batch.remembered, log_views)
        # With under one view a user, the priors that all messages share may be what is wrong.
        drought = max(math.log((batch.users + 1) / (fit.counts[:, 0].sum() + 1)), 0)
        jitter = (rng.random(batch.shape, np.float32) - 0.5) * (2 * _JITTER)

        # Among many messages, one rarely beats the best known by as much as a fitted tail allows.
        record = accept.quantile(_RECORD_Z + drought).max(axis=1, keepdims=True)
        beyond = _BEYOND_RECORD + (1 - _BEYOND_RECORD) * 3 / (fit.offered + 2)
        hopeful = accept.quantile(_TO_SEND * starved + drought + jitter)
        hopeful = np.minimum(hopeful, beyond * hopeful + (1 - beyond) * record)
        sober = accept.quantile(_TO_RANK * _starvation(batch.users, log_views) + jitter)
        sober = np.minimum(sober, beyond * sober + (1 - beyond) * record)
        leaving = abandon.quantile(-_TO_STAY * (starved + drought) - jitter)

        # Full optimism decides whether a message is sent, and less decides where: at the tail it
        # is explored without displacing anything.
        risk = batch.cost[:, None] * leaving + 1e-12
        break_even = risk / (batch.revenue + risk)
        rates = np.maximum(sober, np.minimum(hopeful, _TAIL_MARGIN * break_even))
        if batch.max_length is not None:
            # Where a cap cuts the tail off, a message has to win its place to be explored.
            worthwhile = hopeful > break_even
            if batch.eligible is not None:
                worthwhile &= batch.eligible
            crowded = worthwhile.sum(axis=1) > batch.max_length
            rates[crowded] = hopeful[crowded]
        return batch.best(rates, leaving)


def _starvation(users: float, log_views: Floats) -> Floats:
    """Grows with log(users / views), from nil for a message that a good share of users see."""
    starvation: Floats = (math.log(users + 1) - 1 - log_views).clip(1e-9, 99) ** _GROWTH
    return starvation
