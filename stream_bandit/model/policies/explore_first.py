"""The two benchmarks of Cao and Sun (2019): give each message gamma·log(t) views, else exploit.

Both are contextual when features are declared.
"""

import math
from dataclasses import replace

import numpy as np

from stream_bandit.model.fit import Fit
from stream_bandit.model.policies.batch import Batch, Sequences
from stream_bandit.model.policies.quasi_mle import QuasiMle
from stream_bandit.model.policies.rounds import Rounds, led_by

_GAMMA = 20  # the paper calls it a tuning parameter and gives no value


class ExploreFirst:
    """Benchmark-1 sends the explored message alone. Benchmark-2 follows it with the best rest."""

    def __init__(self, *, alone: bool) -> None:
        self._alone = alone
        self._estimates, self._rounds = QuasiMle(), Rounds()

    def sequences(self, fit: Fit, batch: Batch, rng: np.random.Generator) -> Sequences:
        first = self._rounds.assign(fit, batch, _GAMMA * math.log(max(batch.users, 2)))
        known = fit.counts[: fit.offered, 0] > 0
        eligible = known & (np.arange(fit.offered) != first[:, None])
        if batch.eligible is not None:
            eligible &= batch.eligible
        room = None if batch.max_length is None else batch.max_length - (first >= 0)
        rest = replace(batch, eligible=eligible, max_length=room)
        best = rest.best(*self._estimates.rates(fit, batch.design))
        return led_by(first, best, alone=self._alone)
