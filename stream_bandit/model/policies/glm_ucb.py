"""Algorithm 2 of Cao and Sun (2019): a logistic fit plus a bonus, after one view of each."""

import math

import numpy as np

from stream_bandit.model.fit import Fit
from stream_bandit.model.policies.batch import Batch, Sequences
from stream_bandit.model.policies.quasi_mle import QuasiMle
from stream_bandit.model.policies.rounds import Rounds, led_by


class GlmUcb:
    def __init__(self) -> None:
        self._estimates, self._rounds = QuasiMle(), Rounds()

    def sequences(self, fit: Fit, batch: Batch, rng: np.random.Generator) -> Sequences:
        accept, abandon = self._estimates.rates(fit, batch.design)
        own, common = self._estimates.norms(fit, batch.design)
        rho = math.sqrt(2 * math.log(max(batch.users, 2)))
        best = batch.best(np.minimum(accept + rho * own, 1), np.maximum(abandon - rho * common, 0))
        # Half a view, so that a single view still counts once a half-life has begun to wear it.
        return led_by(self._rounds.assign(fit, batch, quota=0.5), best, alone=True)
