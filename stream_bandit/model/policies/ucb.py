"""Algorithm 1 of Cao and Sun (2019) as printed, with its bounds clipped to 1.

It takes no notice of features, and has one abandonment rate for all messages.
"""

import math

import numpy as np

from stream_bandit.model.arrays import Floats
from stream_bandit.model.fit import Fit
from stream_bandit.model.policies.batch import Batch, Sequences


class Ucb:
    def sequences(self, fit: Fit, batch: Batch, rng: np.random.Generator) -> Sequences:
        views, accepts, abandons = fit.counts.T
        refusals = (views - accepts).sum(keepdims=True)
        accept = upper_bound(accepts, views, batch.users)[: fit.offered]
        stay = upper_bound(refusals - abandons.sum(), refusals, batch.users)
        return batch.best(accept, 1 - stay)


def upper_bound(hits: Floats, trials: Floats, users: float) -> Floats:
    """Hoeffding's bound on a rate; 1 where there is no trial."""
    trials = np.maximum(trials, 1e-9)
    bound: Floats = hits / trials + np.sqrt(2 * math.log(max(users, 2)) / trials)
    return np.minimum(bound, 1)
