"""The model as the service sees it: plan for users, learn from views, exchange shares."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_bandit.errors import UserError
from stream_bandit.model.arrays import Bools, Floats, Ints
from stream_bandit.model.awaited import Awaited
from stream_bandit.model.caution import Caution
from stream_bandit.model.evidence import Evidence
from stream_bandit.model.features import FeatureSpace
from stream_bandit.model.fit import Fit
from stream_bandit.model.layout import Layout
from stream_bandit.model.observations import Observations, summarise
from stream_bandit.model.people import Audience
from stream_bandit.model.plans import Plans, expected_views, forecast, joined
from stream_bandit.model.policies import CAREFUL, POLICIES
from stream_bandit.model.policies.batch import Batch
from stream_bandit.model.profiles import Standing
from stream_bandit.model.values import Prices
from stream_bandit.model.viewers import Viewers, follow

__all__ = ["Audience", "Estimate", "Learner", "Observations", "Plans", "Viewers"]

_HORIZON = 50  # sends that a plan looks ahead, where people differ or tire
_PLAN_CELLS = 1 << 15  # users times messages at once: the arrays stay in the processor's cache
_LEARN_CELLS = 1 << 18  # views times columns at once


class Estimate(NamedTuple):
    """One message: exact counts, and a new, average user's rates with 95% credible intervals."""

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
        learn_revenue: bool = False,
    ) -> None:
        if policy not in POLICIES:
            raise UserError(f"unknown policy {policy!r}; choose from {', '.join(POLICIES)}")
        if half_life is not None and not 0 < half_life < math.inf:
            raise UserError(f"half_life must be a positive duration, not {half_life}")
        self.policy, self.features, self.learn_revenue = policy, features, learn_revenue
        self._policy = POLICIES[policy]()
        self._evidence = Evidence(Layout(features), half_life)
        self._rng = np.random.default_rng(seed)
        self._awaited, self._caution = Awaited(), Caution()
        self._revenues: dict[str, float] = {}
        self.set_catalog([], [])

    def set_catalog(self, ids: Sequence[str], revenue: Sequence[float]) -> None:
        """Choose the messages to offer. Those that leave keep their evidence."""
        self._revenues.update(zip(ids, map(float, revenue), strict=True))
        self._catalog = self.rows(ids)
        self._priced = False
        self._working: Fit | None = None
        self._exact: tuple[tuple[int, float], Fit] | None = None
        self._prices: tuple[Fit, int, Prices] | None = None

    def rows(self, ids: Sequence[str]) -> Ints:
        """The evidence row of each id. An unknown id gets one."""
        return self._evidence.rows(ids)

    def revenue(self, id: str) -> float:
        """The catalog's last known revenue of a message, retired or not; else 0."""
        return self._revenues[id] if id in self._revenues else self._evidence.revenue(id)

    def record_revenues(self, now: float) -> None:
        """Store the catalog's revenues, so that they outlast it. Planning does this itself."""
        self._now = now if math.isfinite(now) else 0.0
        if not self._priced:
            self._priced = True
            revenues = [self.revenue(self._evidence.ids[row]) for row in self._catalog.tolist()]
            self._evidence.price(self._catalog, revenues, now if math.isfinite(now) else 0.0)

    def tells_people_apart(self) -> bool:
        """Whether the next plan depends on anyone's standing."""
        return not self._fit(refresh=False).people.alike

    def plan(
        self,
        x: Floats,  # (B, width)
        cost: Floats,  # (B,)
        max_length: Ints | None = None,  # (B,)
        eligible: Bools | None = None,  # (B, N)
        *,
        now: float,
        standing: Standing | None = None,  # strangers at their first send, unless given
        paced: bool = False,
    ) -> Plans:
        """The policy's sequence for each arrival. The users are counted into the share.

        If `paced`, only its first message is sent, and `step` chooses each one after that.
        """
        if len(x):
            self._evidence.count_users(len(x), now if math.isfinite(now) else 0.0)
            self.record_revenues(now)
        if not len(x) or not len(self._catalog):
            return Plans(
                np.zeros((len(x), 0), np.int32), np.zeros(len(x), int), *np.zeros((3, len(x)))
            )
        fit, parts = self._fit(), []
        prices = self._priced_by(fit)
        for batch, users in self._batches(fit, x, cost, max_length, eligible, standing, paced):
            order, lengths = self._policy.sequences(fit, batch, self._rng)
            if self.policy in CAREFUL and not paced:
                heard = self._evidence.views_by_place(), fit.counts[:, 0].sum()
                lengths = self._caution.shorten(lengths, batch.cost, *heard, batch.users)
                order = order[:, : lengths.max()]
            if paced:
                self._send_first(order, lengths)
            whose = None if standing is None else standing.of(users)
            plans, reach = forecast(fit, prices, order, lengths, batch.design, cost[users], whose)
            if not paced:
                self._awaited.add(self._catalog, expected_views(order, reach, fit.offered))
            parts.append(plans)
        return joined(parts)

    def step(
        self,
        x: Floats,
        cost: Floats,
        max_length: Ints | None,  # how many sends each journey has left
        eligible: Bools | None,  # without the messages that it has sent
        *,
        now: float,
        standing: Standing | None,
    ) -> Ints:
        """The next message of each paced journey as a catalog index, or -1 to end it."""
        chosen = np.full(len(x), -1)
        if len(x) and len(self._catalog):
            self.record_revenues(now)
            fit = self._fit()
            for batch, users in self._batches(fit, x, cost, max_length, eligible, standing, True):
                chosen[users] = self._send_first(*self._policy.sequences(fit, batch, self._rng))
        return chosen

    def assess(
        self, order: Ints, lengths: Ints, x: Floats, cost: Floats, standing: Standing | None = None
    ) -> Plans:
        """What the best estimates expect of given sequences."""
        if not order.size or not len(self._catalog):
            return Plans(order, lengths, *np.zeros((3, len(x))))
        fit, parts = self._fit(), []
        prices = self._priced_by(fit)
        for users in self._chunks(len(x)):
            design = fit.columns.design(x[users], np.float32)
            whose = None if standing is None else standing.of(users)
            sequences = order[users], lengths[users]
            parts.append(forecast(fit, prices, *sequences, design, cost[users], whose)[0])
        return joined(parts)

    def best(self, cost: float, max_length: int | None = None) -> Plans:
        """A new, average user's best sequence by the best estimates, as one row."""
        fit, costs = self._exact_fit(), np.array([cost], np.float64)
        design, size, prices = fit.columns.average_user(), fit.offered, self._priced_by(fit)
        cap = None if max_length is None else np.array([min(max_length, size)])
        batch = Batch(design, prices.revenue, prices.in_units(costs), cap, None, 0)
        if size and not fit.people.alike:
            outlook = fit.people.outlook(Standing.of_strangers(1), min(size, _HORIZON))
            batch = replace(batch, outlook=outlook)
        rates = fit.accept.mean(design, size), fit.abandon.mean(design, size)
        return forecast(fit, prices, *batch.best_for_each(*rates), design, costs, None)[0]

    def learn(self, observations: Observations, viewers: Viewers | None = None) -> None:
        """Add to the share that is being written. Without `viewers`, people are not learnt."""
        evidence, personal = self._evidence, self.features.width > 0
        waiting, notes = np.arange(len(observations.message)), None
        if viewers is not None and len(waiting):
            follow(observations, viewers, self._fit(refresh=False))
            notes = viewers.notes
        while len(waiting):
            fit, size = None, _LEARN_CELLS // evidence.layout.columns
            if personal:
                # Views are expanded about the fit, so a long history is taken in growing steps.
                fit = self._fit(refresh=False)
                size = min(size, 500 + int(fit.featured_views / 2))
            steps = math.ceil(len(waiting) / size)
            # Spread over the whole, in case the history is sorted by message or by result.
            chosen, waiting = waiting[::steps], np.delete(waiting, np.s_[::steps])
            new = summarise(observations, chosen, notes, evidence.half_life, evidence.layout, fit)
            self._awaited.hear(new.rows, new.counts[:, 0])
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
        neutral = fit.columns.average_user()
        beliefs = [outcome.belief(neutral, len(fit.rows)) for outcome in (fit.accept, fit.abandon)]
        rates = np.vstack([row for one in beliefs for row in (one.mean, *one.interval())]).T
        counts = np.rint(self._evidence.counts()[fit.rows]).astype(np.int64)
        return [
            Estimate(self._evidence.ids[row], *counted, *rated)
            for row, counted, rated in zip(fit.rows, counts.tolist(), rates.tolist(), strict=True)
        ]

    def audience(self) -> Audience:
        """How much people differ, and how they tire. It depends on the records alone."""
        return self._exact_fit().people.describe()

    def taste(self, standing: Standing) -> Floats:
        """Each person's chance to click, as a multiple of a newcomer's, with wear left out."""
        people, new = self._exact_fit().people, Standing.of_strangers(len(standing.place))
        rested = new._replace(clicks=standing.clicks, exposure=standing.exposure)
        return people.outlook(rested, 1).accept[:, 0] / people.outlook(new, 1).accept[:, 0]

    def worth(self) -> dict[str, float]:
        """What an acceptance of each message in the catalog is expected to earn."""
        fit = self._exact_fit()
        prices = self._priced_by(fit)
        ids = [self._evidence.ids[row] for row in self._catalog]
        return dict(zip(ids, (prices.revenue * prices.unit).tolist(), strict=True))

    def _send_first(self, order: Ints, lengths: Ints) -> Ints:
        first = np.where(lengths > 0, order[:, 0] if order.shape[1] else -1, -1)
        sent = np.bincount(first + 1, minlength=len(self._catalog) + 1)[1:]
        self._awaited.add(self._catalog, sent)
        return first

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
        return Fit(self._evidence, rows, len(self._catalog))

    def _priced_by(self, fit: Fit) -> Prices:
        version = fit.version if self.learn_revenue else 0
        if self._prices is None or self._prices[:2] != (fit, version):
            guess = np.array([self.revenue(self._evidence.ids[row]) for row in fit.rows.tolist()])
            histograms = fit.values() if self.learn_revenue else None
            self._prices = fit, version, Prices.of(guess, histograms, fit.offered)
        return self._prices[2]

    def _batches(
        self,
        fit: Fit,
        x: Floats,
        cost: Floats,
        max_length: Ints | None,
        eligible: Bools | None,
        standing: Standing | None,
        paced: bool,
    ) -> Iterator[tuple[Batch, slice]]:
        prices, planned = self._priced_by(fit), self._evidence.users()
        design, costs = fit.columns.design(x, np.float32), prices.in_units(cost).astype(np.float32)
        revenue = prices.revenue.astype(np.float32)
        for users in self._chunks(len(x)):
            caps = None if max_length is None else max_length[users]
            allowed = None if eligible is None else eligible[users]
            outlook = None
            if not fit.people.alike:
                whose = (standing or Standing.of_strangers(len(x))).of(users)
                outlook = fit.people.outlook(whose, min(fit.offered, _HORIZON), lasting=True)
            known = design[users], revenue, costs[users], caps, allowed
            awaited = self._awaited.of(self._catalog, self._now).astype(np.float32)
            yield Batch(*known, *planned, outlook, prices.doubt, paced, awaited), users

    def _chunks(self, users: int) -> list[slice]:
        step = max(64, _PLAN_CELLS // len(self._catalog))
        return [slice(start, start + step) for start in range(0, users, step)]
