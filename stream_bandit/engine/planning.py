"""Asks the model for many users' sequences at once, within the catalog and the rules."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from stream_bandit.events.catalog import Catalog
from stream_bandit.events.outputs import Tally
from stream_bandit.journeys.labels import Group, Reason
from stream_bandit.journeys.rules import Rules
from stream_bandit.journeys.user import User
from stream_bandit.journeys.view import MAX_VIEW_BYTES
from stream_bandit.model.arrays import Bools, Floats, Ints
from stream_bandit.model.learner import Learner, Plans
from stream_bandit.model.profiles import Profiles, Standing
from stream_bandit.settings import Settings

MAX_SEQUENCE_BYTES = 400_000  # so that a sequence and its journey fit Kafka's usual 1 MB
# Room for the rest of a record, with ids of a usual length, and for one message's result.
_ANSWER_BYTES, _JOURNEY_BYTES, _RESULT_BYTES = 350, 900, 14
_CELLS = 2_000_000  # users times messages, planned in one go


class Request(msgspec.Struct, gc=False):
    """Asks for an arrival's sequence, or for a paced journey's next send. The planner fills it."""

    user: User
    group: Group
    features: dict[str, Any]
    cost: float
    ts: float
    eligible: list[str] | None
    max_length: int  # how many more messages it may have
    sent: list[str] | None = None  # in this journey so far; None for an arrival
    messages: list[str] = []
    reason: Reason = Reason.undecided
    payoff: float = 0.0  # these three are what the best estimates expect of a sequence
    accept: float = 0.0
    abandon: float = 0.0


class _Asked(NamedTuple):
    """Some requests, as arrays."""

    x: Floats
    cost: Floats
    max_length: Ints
    eligible: Bools | None
    now: float
    standing: Standing | None  # left out while it would make no difference


class Planner:
    """Plans from one catalog."""

    def __init__(
        self, settings: Settings, catalog: Catalog, rules: Rules, learner: Learner
    ) -> None:
        self._rules, self._learner = rules, learner
        self._paced = bool(settings.send_every)
        self._repeats_matter = settings.repeat_after is not None
        ids = [message.id for message in catalog]
        learner.set_catalog(ids, [message.revenue for message in catalog])
        self.messages = {message.id: message for message in catalog}
        self._ids = np.array(ids, dtype=object)
        self._index = {id: index for index, id in enumerate(ids)}
        self._active = np.array([(m.active_from, m.active_until) for m in catalog]).reshape(-1, 2).T
        self._dated = bool(np.isfinite(self._active).any())
        self._fixed = np.array(
            [self._index[id] for id in settings.control_sequence if id in self._index], np.intp
        )
        self._widest = max((len(msgspec.json.encode(id)) + 1 for id in ids), default=1)
        self._allowed = min(
            settings.max_length or MAX_SEQUENCE_BYTES, MAX_SEQUENCE_BYTES // self._widest
        )
        #: No journey has more messages.
        self.longest = self._allowed

    def fit(self, sequences: int, journeys: int, state: int) -> None:
        """Shorten plans so that their records fit these topics, which take so many bytes."""
        fitting = min(
            (sequences - _ANSWER_BYTES) // self._widest,
            (journeys - _JOURNEY_BYTES) // (self._widest + _RESULT_BYTES),
            state * 3 // 8 // (self._widest + MAX_VIEW_BYTES),  # a user has room for two such
        )
        self.longest = min(self._allowed, max(fitting, 1))

    def plan(self, requests: Sequence[Request], tally: Tally) -> None:
        size = max(_CELLS // max(len(self._ids), 1), 1)
        bandit = [r for r in requests if not r.group]  # the holdout asks for no plan
        control = [r for r in requests if r.group]
        steps = [r for r in bandit if r.sent is not None] if self._paced else []
        arrivals = [r for r in bandit if r.sent is None] if steps else bandit
        for group, plan in ((steps, self._step), (arrivals, self._plan), (control, self._follow)):
            for start in range(0, len(group), size):
                some = group[start : start + size]
                plan(some, self._ask(some, tally))

    def each_alone(self, request: Request) -> tuple[list[str], Plans]:
        """The messages that the user may get, and what is expected of each as their only one."""
        asked = self._ask([request], Tally())
        allowed = np.arange(len(self._ids))
        allowed = allowed if asked.eligible is None else allowed[asked.eligible[0]]
        same = np.zeros(len(allowed), np.intp)
        user = asked.x[same], asked.cost[same], asked.standing and asked.standing.of(same)
        return self._ids[allowed].tolist(), self._learner.assess(allowed[:, None], same + 1, *user)

    def _ask(self, requests: Sequence[Request], tally: Tally) -> _Asked:
        x, neutral = self._learner.features.encode([request.features for request in requests])
        if requests[0].sent is None:
            tally.neutral_features += neutral
        ts = np.array([request.ts for request in requests], np.float64)
        max_length = np.array([request.max_length for request in requests]).clip(0, len(self._ids))
        standing = None
        if self._learner.tells_people_apart():
            places = np.array([len(request.sent or ()) for request in requests])
            standing = Profiles.unpack([r.user.profile for r in requests]).standing(ts, places)
        cost = np.array([request.cost for request in requests])
        eligible = self._eligible(requests, ts, tally)
        return _Asked(x, cost, max_length, eligible, float(ts.max()), standing)

    def _step(self, requests: Sequence[Request], asked: _Asked) -> None:
        chosen = self._learner.step(*self._limits(asked), now=asked.now, standing=asked.standing)
        ids = self._ids.tolist()
        for row, (request, index) in enumerate(zip(requests, chosen.tolist(), strict=True)):
            if index >= 0:
                request.messages, request.reason = [ids[index]], Reason.planned
            else:
                request.reason = self._why_nothing(request, asked, row)

    def _plan(self, requests: Sequence[Request], asked: _Asked) -> None:
        plans = self._learner.plan(
            *self._limits(asked), now=asked.now, standing=asked.standing, paced=self._paced
        )
        self._fill(requests, asked, plans)

    def _follow(self, requests: Sequence[Request], asked: _Asked) -> None:
        """The control group gets `control_sequence`."""
        allowed = np.ones((len(requests), len(self._fixed)), bool)
        if asked.eligible is not None:
            allowed = asked.eligible[:, self._fixed]
        order = self._fixed[np.argsort(~allowed, axis=1, kind="stable")]
        lengths = np.minimum(allowed.sum(axis=1), asked.max_length)
        self._learner.record_revenues(asked.now)
        plans = self._learner.assess(order, lengths, asked.x, asked.cost, asked.standing)
        self._fill(requests, asked, plans)

    def _limits(self, asked: _Asked) -> tuple[Floats, Floats, Ints | None, Bools | None]:
        capped = asked.max_length.min() < len(self._ids)
        return asked.x, asked.cost, asked.max_length if capped else None, asked.eligible

    def _fill(self, requests: Sequence[Request], asked: _Asked, plans: Plans) -> None:
        chosen = np.arange(plans.order.shape[1]) < plans.lengths[:, None]
        messages = self._ids[plans.order[chosen]].tolist()  # all the sequences, end to end
        expected = np.round(np.array([plans.payoff, plans.accept, plans.abandon], np.float64), 6)
        ends, start, planned = np.cumsum(plans.lengths).tolist(), 0, Reason.planned
        for row, (request, end, payoff, accept, abandon) in enumerate(
            zip(requests, ends, *expected.tolist(), strict=True)
        ):
            request.messages, start = messages[start:end], end
            request.payoff, request.accept, request.abandon = payoff, accept, abandon
            request.reason = planned if request.messages else self._why_nothing(request, asked, row)

    def _why_nothing(self, request: Request, asked: _Asked, row: int) -> Reason:
        choice = len(self._ids) and (asked.eligible is None or asked.eligible[row].any())
        if choice and request.group is Group.bandit:
            return Reason.not_worth_sending
        return Reason.nothing_eligible

    def _eligible(self, requests: Sequence[Request], ts: Floats, tally: Tally) -> Bools | None:
        """What each user may get (B, N), unless that is everything."""
        restricted = [
            (row, request)
            for row, request in enumerate(requests)
            if request.eligible is not None or request.sent or self._repeats_matter
        ]
        if not (restricted or self._dated):
            return None
        eligible: Bools = (self._active[0] <= ts[:, None]) & (ts[:, None] < self._active[1])
        index, rows, columns = self._index, list[int](), list[int]()
        for row, request in restricted:
            if request.eligible is not None:
                known = [index[id] for id in request.eligible if id in index]
                if request.sent is None:
                    tally.unknown_eligible += len(request.eligible) - len(known)
                listed = np.zeros(len(index), bool)
                listed[known] = True
                eligible[row] &= listed
            for id in (*(request.sent or ()), *self._rules.too_recent(request.user, request.ts)):
                if id in index:
                    rows.append(row)
                    columns.append(index[id])
        eligible[rows, columns] = False
        return eligible
