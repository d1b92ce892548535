"""The model as the service sees it: plan for users, learn from views, exchange shares."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_bandit.errors import UserError
from stream_bandit.model.arrays import Bools, Floats, Ints
from stream_bandit.model.evidence import Evidence
from stream_bandit.model.features import FeatureSpace
from stream_bandit.model.fit import Fit
from stream_bandit.model.moments import moment_size
from stream_bandit.model.observations import Observations, bounded, summarise
from stream_bandit.model.planner import by_place, outcomes
from stream_bandit.model.policies import POLICIES
from stream_bandit.model.policies.batch import Batch

__all__ = ["Estimate", "Learner", "Observations", "Plans"]

_PLAN_CELLS = 1 << 15  # users times messages at once: the arrays stay in the processor's cache
_LEARN_CELLS = 1 << 18  # views times columns at once


class Plans(NamedTuple):
    """One sequence for each of B users, and what the best estimates expect of it."""

    order: Ints  # (B, K) catalog indices in sending order; only the first lengths[b] count
    lengths: Ints  # (B,)
    payoff: Floats  # (B,)
    accept: Floats  # (B,) the chance that the journey ends in acceptance
    abandon: Floats  # (B,) and in abandonment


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
    """Fits lazily, so loading and learning are cheap until something is asked of it."""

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
        if half_life is not None and not 0 < half_life < math.inf:
            raise UserError(f"half_life must be a positive duration, not {half_life}")
        self.policy, self.features = policy, features
        self._policy = POLICIES[policy]()
        self._evidence = Evidence(features.layout, moment_size(features.width), half_life)
        self._rng = np.random.default_rng(seed)
        self._revenues: dict[str, float] = {}
        self.set_catalog([], [])

    def set_catalog(self, ids: Sequence[str], revenue: Sequence[float]) -> None:
        """Choose the messages to offer. Those that leave keep their evidence."""
        self._revenues.update(zip(ids, map(float, revenue), strict=True))
        self._catalog = self.rows(ids)
        self._unit = float(max(revenue, default=0)) or 1.0
        self._revenue = np.array(revenue, np.float64) / self._unit
        self._working: Fit | None = None
        self._exact: tuple[tuple[int, float], Fit] | None = None

    def rows(self, ids: Sequence[str]) -> Ints:
        """The evidence row of each id. An unknown id gets one."""
        return self._evidence.rows(ids)

    def revenue(self, id: str) -> float:
        """The last known revenue of a message, retired or not; else 0."""
        return self._revenues[id] if id in self._revenues else self._evidence.revenue(id)

    def plan(
        self,
        x: Floats,  # (B, width)
        cost: Floats,  # (B,)
        max_length: Ints | None = None,  # (B,)
        eligible: Bools | None = None,  # (B, N)
        *,
        now: float,
    ) -> Plans:
        """The policy's sequence for each user. The users are counted into the share."""
        if len(x):
            self._evidence.count_users(len(x), now if math.isfinite(now) else 0.0)
        if not len(x) or not len(self._catalog):
            return Plans(
                np.zeros((len(x), 0), np.int32), np.zeros(len(x), int), *np.zeros((3, len(x)))
            )
        fit, users = self._fit(), self._evidence.users()
        design, revenue = _design(x, np.float32), self._revenue.astype(np.float32)
        costs = self._in_units(cost).astype(np.float32)
        parts = []
        for chunk in self._chunks(len(x)):
            caps = None if max_length is None else max_length[chunk]
            allowed = None if eligible is None else eligible[chunk]
            batch = Batch(design[chunk], revenue, costs[chunk], caps, allowed, *users)
            order, lengths = self._policy.sequences(fit, batch, self._rng)
            parts.append(self._assess(fit, order, lengths, design[chunk], cost[chunk]))
        return _joined(parts)

    def assess(self, order: Ints, lengths: Ints, x: Floats, cost: Floats) -> Plans:
        """What the best estimates expect of given sequences."""
        if not order.size or not len(self._catalog):
            return Plans(order, lengths, *np.zeros((3, len(x))))
        fit, design = self._fit(), _design(x, np.float32)
        chunks = self._chunks(len(x))
        return _joined(
            [self._assess(fit, order[c], lengths[c], design[c], cost[c]) for c in chunks]
        )

    def best(self, cost: float, max_length: int | None = None) -> Plans:
        """The neutral user's best sequence by the best estimates, as one row."""
        fit, costs = self._exact_fit(), np.array([cost], np.float64)
        design, size = _design(np.zeros((1, self.features.width)), np.float64), len(self._catalog)
        cap = None if max_length is None else np.array([min(max_length, size)])
        batch = Batch(design, self._revenue, self._in_units(costs), cap, None, 0)
        order, lengths = batch.best(fit.accept.mean(design, size), fit.abandon.mean(design, size))
        return self._assess(fit, order, lengths, design, costs)

    def learn(self, observations: Observations) -> None:
        """Add to the share that is being written."""
        evidence, personal = self._evidence, self.features.width > 0
        waiting = np.arange(len(observations.message))
        while len(waiting):
            fit, size = None, _LEARN_CELLS // (self.features.width + 1)
            if personal:
                # Views are expanded about the fit, so a long history is taken in growing steps.
                fit = self._fit(refresh=False)
                size = min(size, 500 + int(max(evidence.featured_views(), 0) / 2))
            steps = math.ceil(len(waiting) / size)
            # Spread over the whole, in case the history is sorted by message or by result.
            chosen, waiting = waiting[::steps], np.delete(waiting, np.s_[::steps])
            new = summarise(observations, chosen, evidence.half_life, fit)
            evidence.add(new, [self.revenue(evidence.ids[row]) for row in new.rows.tolist()])

    def write_to(self, share: str) -> None:
        """Add to this share from now on, continuing from its loaded records. Drain first."""
        self._evidence.write_to(share)

    def drain(self) -> dict[str, bytes]:
        """The records of the written share that changed since the last drain, by key."""
        return self._evidence.drain()

    def load(self, key: str, value: bytes) -> None:
        """Put one record of any share in place. An unknown format raises UserError."""
        self._evidence.load(key, value)

    def dump(self) -> dict[str, bytes]:
        """Every record of every share, by key."""
        return self._evidence.dump()

    def estimates(self) -> list[Estimate]:
        """The catalog in its order, then retired messages. They depend on the records alone."""
        fit = self._exact_fit()
        neutral = _design(np.zeros((1, self.features.width)), np.float64)
        beliefs = [outcome.belief(neutral, len(fit.rows)) for outcome in (fit.accept, fit.abandon)]
        rates = np.vstack([row for one in beliefs for row in (one.mean, *one.interval())]).T
        counts = np.rint(self._evidence.counts()[fit.rows]).astype(np.int64)
        return [
            Estimate(self._evidence.ids[row], *counted, *rated)
            for row, counted, rated in zip(fit.rows, counts.tolist(), rates.tolist(), strict=True)
        ]

    def _fit(self, *, refresh: bool = True) -> Fit:
        """The fit to plan with. Its priors may lag the evidence by a fifth."""
        fit, rows = self._working, len(self._evidence.ids)
        if fit is None or len(fit.rows) < rows or fit.is_stale():
            fit = self._working = self._new_fit(np.arange(rows))
        if refresh:
            fit.refresh()
        return fit

    def _exact_fit(self) -> Fit:
        evidence = self._evidence
        state = evidence.version, evidence.clock if evidence.half_life else 0.0
        if self._exact is None or self._exact[0] != state:
            self._exact = state, self._new_fit(evidence.recorded())
        return self._exact[1]

    def _new_fit(self, others: Ints) -> Fit:
        retired = sorted(np.setdiff1d(others, self._catalog), key=self._evidence.ids.__getitem__)
        rows = np.concatenate([self._catalog, np.array(retired, np.intp)])
        return Fit(self._evidence, rows, len(self._catalog), self.features.width + 1)

    def _assess(self, fit: Fit, order: Ints, lengths: Ints, design: Floats, cost: Floats) -> Plans:
        places = order.astype(np.intp)  # or every look-up would convert them anew
        revenue = by_place(self._revenue[None].astype(design.dtype), places)
        accept = by_place(fit.accept.mean(design, fit.offered), places)
        abandon = by_place(fit.abandon.mean(design, fit.offered), places)
        earned, accepted, abandoned = outcomes(revenue, accept, abandon, lengths, np.zeros(1))
        payoff = earned * self._unit - abandoned * bounded(cost, 0, 1e308)
        return Plans(order, lengths, payoff, accepted, abandoned)

    def _in_units(self, cost: Floats) -> Floats:
        return bounded(cost, 0, min(1e20 * self._unit, 1e308)) / self._unit

    def _chunks(self, users: int) -> list[slice]:
        step = max(64, _PLAN_CELLS // len(self._catalog))
        return [slice(start, start + step) for start in range(0, users, step)]


def _design(x: Floats, precision: type[np.float32 | np.float64]) -> Floats:
    design = np.ones((len(x), x.shape[1] + 1), precision)
    design[:, 1:] = bounded(x, -1, 1)
    return design


def _joined(parts: list[Plans]) -> Plans:
    if len(parts) == 1:
        return parts[0]
    _, *columns = zip(*parts, strict=True)
    lengths, payoff, accept, abandon = map(np.concatenate, columns)
    order = np.zeros((len(lengths), max(part.order.shape[1] for part in parts)), np.int32)
    start = 0
    for part in parts:
        order[start : start + len(part.order), : part.order.shape[1]] = part.order
        start += len(part.order)
    return Plans(order, lengths, payoff, accept, abandon)
