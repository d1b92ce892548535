"""The model as the service sees it: plan for users, learn from views, exchange shares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_bandit.errors import UserError
from stream_bandit.model.arrays import Bools, Floats, Ints
from stream_bandit.model.evidence import Evidence
from stream_bandit.model.features import FeatureSpace
from stream_bandit.model.ledger import decay
from stream_bandit.model.planner import best_sequences, outcomes
from stream_bandit.model.policies import POLICIES
from stream_bandit.model.rates import BetaRates


class Plans(NamedTuple):
    """One sequence for each of B users, and what the best estimates expect of it."""

    order: Ints  # (B, K) catalog indices in sending order; only the first lengths[b] count
    lengths: Ints  # (B,)
    payoff: Floats  # (B,)
    accept: Floats  # (B,) the chance that the journey ends in acceptance
    abandon: Floats  # (B,) and in abandonment


class Observations(NamedTuple):
    """Changes to the evidence of views. They are signed, so a correction subtracts."""

    message: Ints  # (n,) from Learner.rows
    x: Floats  # (n, width)
    views: Floats  # (n,)
    accepts: Floats  # (n,)
    abandons: Floats  # (n,)
    time: Floats  # (n,) the arrival's epoch seconds, the same for a view and its corrections


class Estimate(NamedTuple):
    """One message: exact counts, and the neutral user's rates with 95% credible intervals."""

    id: str
    views: int
    accepts: int
    abandons: int
    accept_rate: float
    accept_low: float
    accept_high: float
    abandon_rate: float
    abandon_low: float
    abandon_high: float


class Learner:
    def __init__(
        self,
        policy: str,
        features: FeatureSpace,
        *,
        half_life: float | None = None,
        seed: int | None = None,
    ) -> None:
        if policy not in POLICIES:
            raise UserError(f"unknown policy {policy!r}; choose from {', '.join(POLICIES)}")
        self.policy, self.features = policy, features
        self._evidence = Evidence(features.layout, 0, half_life)
        self._rng = np.random.default_rng(seed)
        self._known: dict[str, float] = {}
        self.set_catalog([], [])

    def set_catalog(self, ids: Sequence[str], revenue: Sequence[float]) -> None:
        self._catalog = self.rows(ids)
        self._revenue = np.array(revenue, np.float64)
        self._known.update(zip(ids, revenue, strict=True))

    def rows(self, ids: Sequence[str]) -> Ints:
        return self._evidence.rows(ids)

    def revenue(self, id: str) -> float:
        return self._known[id] if id in self._known else self._evidence.revenue(id)

    def _fit(self, rows: Ints) -> tuple[Floats, BetaRates, BetaRates]:
        views, accepts, abandons = np.maximum(self._evidence.recent()[rows], 0).T
        views = np.maximum(views, accepts + abandons)
        counts = np.stack([views, accepts, abandons], axis=1)
        return counts, BetaRates(accepts, views), BetaRates(abandons, views - accepts)

    def plan(
        self,
        x: Floats,
        cost: Floats,
        max_length: Ints | None = None,
        eligible: Bools | None = None,
        *,
        now: float,
    ) -> Plans:
        self._evidence.count_users(len(x), now)
        noise = self._rng.standard_normal((2, len(x), len(self._catalog)))
        u, p = POLICIES[self.policy](*self._fit(self._catalog), self._evidence.users(), noise)
        return self.assess(
            *best_sequences(self._revenue, u, p, cost, max_length, eligible), x, cost
        )

    def assess(self, order: Ints, lengths: Ints, x: Floats, cost: Floats) -> Plans:
        _, u, p = self._fit(self._catalog)
        return Plans(
            order,
            lengths,
            *outcomes(self._revenue[order], u.mean[order], p.mean[order], lengths, cost),
        )

    def learn(self, observations: Observations) -> None:
        if not len(observations.message):
            return
        rows, group = np.unique(observations.message, return_inverse=True)
        time = observations.time.max()
        kept = decay(time - observations.time, self._evidence.half_life)
        counts = np.stack([np.bincount(group, c) for c in observations[2:5]], axis=1)
        recent = np.stack([np.bincount(group, c * kept) for c in observations[2:5]], axis=1)
        revenue = np.array([self.revenue(self._evidence.ids[row]) for row in rows])
        self._evidence.add(rows, np.full(len(rows), time), revenue, counts, recent, np.zeros(0))

    def write_to(self, share: str) -> None:
        self._evidence.write_to(share)

    def drain(self) -> dict[str, bytes]:
        return self._evidence.drain()

    def load(self, key: str, value: bytes) -> None:
        self._evidence.load(key, value)

    def dump(self) -> dict[str, bytes]:
        return self._evidence.dump()

    def estimates(self) -> list[Estimate]:
        ids = self._evidence.ids
        retired = sorted(
            np.setdiff1d(self._evidence.recorded(), self._catalog), key=ids.__getitem__
        )
        rows = np.array([*self._catalog, *retired], np.intp)
        _, u, p = self._fit(rows)
        rates = np.stack([u.mean, *u.interval(), p.mean, *p.interval()], axis=1).tolist()
        counts = np.rint(self._evidence.counts()[rows]).astype(int).tolist()
        return [Estimate(ids[row], *c, *r) for row, c, r in zip(rows, counts, rates, strict=True)]

    def best(self, cost: float, max_length: int | None = None) -> Plans:
        _, u, p = self._fit(self._catalog)
        costs = np.array([cost], np.float64)
        cap = None if max_length is None else np.array([max_length])
        order, lengths = best_sequences(self._revenue, u.mean[None], p.mean[None], costs, cap)
        return self.assess(order, lengths, np.zeros((1, self.features.width)), costs)
