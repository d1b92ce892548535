"""The default: plan on a high quantile of acceptance and a low one of abandonment.

It follows Bayes-UCB, with the quantile set by how starved of views a message is. The constants
were tuned together on simulated worlds; docs/learning.md has the measurements.
"""

import numpy as np

from stream_bandit.model.arrays import Floats
from stream_bandit.model.fit import Fit
from stream_bandit.model.policies.batch import Batch, Sequences

_OPTIMISM, _GROWTH = 0.63, 0.6  # z = OPTIMISM · (log(users / views) + 1/2) ^ GROWTH
_JITTER = 0.25  # spreads the users who are planned on one posterior while feedback is late
_ABANDON_SHARE = 0.7  # of z, for abandonment
_ORDER_SHARE = 0.6  # of z, for a message's place in the sequence
_RECORD_Z, _BEYOND_RECORD = 0.7, 0.45  # optimism above the best known rate counts this much
_TAIL_MARGIN = 1.05  # over the rate that breaks even


class BayesUcb:
    def sequences(self, fit: Fit, batch: Batch, rng: np.random.Generator) -> Sequences:
        accept = fit.accept.belief(batch.design, fit.offered)
        abandon = fit.abandon.belief(batch.design, fit.offered)
        # Unbounded in the number of users, so that no unlucky start can end sending for good.
        starvation = np.maximum(np.log((batch.users + 1) / accept.views) + 0.5, 1e-6)
        z = _OPTIMISM * np.exp(_GROWTH * np.log(starvation))
        jitter = (rng.random(batch.shape, np.float32) - 0.5) * (2 * _JITTER)

        record = accept.quantile(_RECORD_Z).max(axis=1, keepdims=True)
        hopeful = _tempered(accept.quantile(z + jitter), record)
        sober = _tempered(accept.quantile(_ORDER_SHARE * z + jitter), record)
        leaving = abandon.quantile(-_ABANDON_SHARE * z - jitter)

        # Full optimism decides whether a message is sent, and less decides where: at the tail it
        # is explored without displacing anything.
        risk = batch.cost[:, None] * leaving
        break_even = risk / (batch.revenue + risk + 1e-30)
        rates = np.maximum(sober, np.minimum(hopeful, _TAIL_MARGIN * break_even))
        if batch.max_length is not None:
            # Where a cap cuts the tail off, a message has to win its place to be explored.
            worthwhile = hopeful > break_even
            if batch.eligible is not None:
                worthwhile &= batch.eligible
            crowded = worthwhile.sum(axis=1) > batch.max_length
            rates[crowded] = hopeful[crowded]
        return batch.best(rates, leaving)


def _tempered(rate: Floats, record: Floats) -> Floats:
    """A message rarely beats the best known one by as much as a fitted prior's tail allows."""
    tempered: Floats = np.minimum(rate, record + _BEYOND_RECORD * (rate - record))
    return tempered
