"""The default: plan on a high quantile of acceptance and a low one of abandonment.

The quantile grows with how starved of views a message is, and without bound, so no unlucky start
ends sending for good. The constants were tuned together on simulated worlds: docs/learning.md.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_bandit.model.arrays import Floats
from stream_bandit.model.belief import Belief
from stream_bandit.model.fit import Fit
from stream_bandit.model.policies.batch import Batch, Sequences

_HORIZON = 100_000  # users still to come, at least: what is worth learning is best learnt early
_GROWTH = 0.65  # less lowers the mean regret, but loses a good message to bad luck more often
_TO_EARN = 0.2  # like `Optimism`, for a learnt revenue
_DROUGHT_TO_STAY = 0.3
_RECORD_Z, _BEYOND_RECORD = 0.5, 0.17  # optimism above the best known rate counts this much
_TAIL_MARGIN = 1.05  # over the rate that breaks even
_RIVALS, _LEAP, _FIRST_TRIAL = 12, 8, 100  # see `_spread`


class Optimism(NamedTuple):
    """Deviations a unit of starvation."""

    accept: float
    stay: float


# Whether to send a message, and where to put it. A whole plan explores at its tail.
_TO_SEND, _TO_RANK = Optimism(0.85, 0.3), 0.38
# Where each user has a plan of their own, the keen and the rested try what is doubtful.
_TO_SEND_EACH = Optimism(0.12, 0.05)
# Paced journeys explore at their head, so that the answer comes while they still run.
_TO_SEND_PACED, _TO_LEAD = Optimism(0.18, 0.07), Optimism(0.7, 0.3)
# Deviations. It spreads the users who are planned on one posterior. More of it varies the order,
# so that a place can be told from the message in it.
_JITTER, _JITTER_EACH, _JITTER_PACED = 0.15, 0.7, 0.4


class BayesUcb:
    def sequences(self, fit: Fit, batch: Batch, rng: np.random.Generator) -> Sequences:
        if batch.paced:
            hopes = _Hopes(fit, batch, rng, _JITTER_PACED)
            accept, abandon = hopes.rates(_TO_SEND_PACED)
            worthwhile = batch.worthwhile(accept, abandon, hopes.richer)
            keen, staying = hopes.rates(_TO_LEAD, horizon=False)
            rates = np.maximum(keen, accept), np.minimum(staying, abandon)
            plans = replace(batch, eligible=worthwhile).best_for_each(*rates, hopes.richer)
            return _spread(plans, fit, batch, rng)
        if batch.outlook is not None:
            hopes = _Hopes(fit, batch, rng, _JITTER_EACH)
            return batch.best_for_each(*hopes.rates(_TO_SEND_EACH), hopes.richer)
        hopes = _Hopes(fit, batch, rng, _JITTER)
        hopeful, leaving = hopes.rates(_TO_SEND)
        accept = _explored_last(hopeful, hopes.sober(_TO_RANK), leaving, batch)
        return batch.best_for_each(accept, leaving, hopes.richer)


class _Hopes:
    """The rates that a batch of users may have, at any optimism."""

    def __init__(self, fit: Fit, batch: Batch, rng: np.random.Generator, jitter: float) -> None:
        self._accept = accept = fit.accept.belief(batch.design, fit.offered)
        self._abandon = fit.abandon.belief(batch.design, fit.offered)
        self._users, self._log_views = batch.users, np.log(accept.views + batch.awaited)
        self._starved = _starvation(batch.users + _HORIZON * batch.remembered, self._log_views)
        self._untaught = _untaught(accept, batch), _untaught(self._abandon, batch)
        # With under one view a user, the priors that all messages share may be what is wrong.
        self._drought = max(math.log((batch.users + 1) / (fit.counts[:, 0].sum() + 1)), 0)
        noise = (rng.random(batch.shape, np.float32) - 0.5) * (2 * jitter)
        self._noise = [noise * share if batch.paced else noise for share in self._untaught]
        # Among many messages, one rarely beats the best known by as much as a fitted tail allows.
        self._record = accept.quantile(_RECORD_Z + self._drought).max(axis=1, keepdims=True)
        self._beyond = _BEYOND_RECORD + (1 - _BEYOND_RECORD) * 3 / (fit.offered + 2)
        self.richer: Floats | float = 0.0
        if batch.revenue_doubt is not None:
            self.richer = _TO_EARN * self._starved * self._untaught[0]

    def rates(self, optimism: Optimism, *, horizon: bool = True) -> tuple[Floats, Floats]:
        """Of acceptance and of abandonment."""
        starved = self._starved if horizon else _starvation(self._users, self._log_views)
        to_accept, to_stay = (
            starved * (by * share) for by, share in zip(optimism, self._untaught, strict=True)
        )
        leaving = self._abandon.quantile(
            -self._noise[1] - to_stay - _DROUGHT_TO_STAY * self._drought
        )
        return self._accepting(to_accept + self._drought), leaving

    def sober(self, optimism: float) -> Floats:
        """Acceptance, with no thought for the users still to come."""
        starved = _starvation(self._users, self._log_views)
        return self._accepting(starved * (optimism * self._untaught[0]))

    def _accepting(self, z: Floats) -> Floats:
        rate = self._accept.quantile(z + self._noise[0])
        np.minimum(rate, self._beyond * rate + (1 - self._beyond) * self._record, out=rate)
        return rate


def _starvation(users: float, log_views: Floats) -> Floats:
    """Grows with log(users / views), from nil for a message that a good share of users see."""
    starvation: Floats = (math.log(users + 1) - 1 - log_views).clip(1e-9, 99)
    np.log(starvation, out=starvation)  # several times faster than a power
    starvation *= _GROWTH
    np.exp(starvation, out=starvation)
    return starvation


def _untaught(belief: Belief, batch: Batch) -> Floats:
    """The share of a deviation that will be left once the awaited views are in."""
    weight = belief.weight()
    return np.sqrt(weight / (weight + batch.awaited))


def _explored_last(hopeful: Floats, sober: Floats, leaving: Floats, batch: Batch) -> Floats:
    """Full optimism decides whether a message is sent, and less decides where: at the tail it
    is explored without displacing anything.
    """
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
    return rates


def _spread(plans: Sequences, fit: Fit, batch: Batch, rng: np.random.Generator) -> Sequences:
    """Bet no campaign on a message that few have seen. Once the sends on their way outnumber its
    views by `_LEAP`, the least loaded of the plan's first `_RIVALS` messages goes first instead.
    """
    order, lengths = plans
    allowance = _LEAP * (fit.counts[: fit.offered, 0] + _FIRST_TRIAL)
    if order.shape[1] < 2 or (batch.awaited + len(order) <= allowance).all():
        return plans
    rivals, places = order[:, :_RIVALS], np.arange(order.shape[1])
    ahead = batch.awaited[rivals] + len(order) * rng.random(rivals.shape)
    load = np.maximum(ahead / allowance[rivals], 1)
    first = np.where(places[:_RIVALS] < lengths[:, None], load, np.inf).argmin(axis=1)[:, None]
    moved = np.where(places == 0, first, places - (places <= first))
    return np.take_along_axis(order, moved, axis=1), lengths
