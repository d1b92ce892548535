"""How the best sequence, and what it earns and loses, move with the cost of an abandonment."""

from collections.abc import Iterable
from typing import NamedTuple

from stream_bandit.model.learner import Learner

_MULTIPLES = (0, 0.1, 0.25, 0.5, 1, 2, 4, 10)


class Tradeoff(NamedTuple):
    """The sequence that is best at one cost. Its figures are for one arrival."""

    abandonment_cost: float
    length: int
    revenue: float
    accept: float
    abandon: float

    def payoff(self, true_cost: float) -> float:
        return self.revenue - true_cost * self.abandon


def tradeoffs(learner: Learner, costs: Iterable[float], max_length: int | None) -> list[Tradeoff]:
    rows = []
    for cost in sorted(set(costs)):
        plan = learner.best(cost, max_length)
        abandon = float(plan.abandon[0])
        revenue = float(plan.payoff[0]) + cost * abandon
        rows.append(Tradeoff(cost, int(plan.lengths[0]), revenue, float(plan.accept[0]), abandon))
    return rows


def costs_around(learner: Learner, cost: float | None) -> list[float]:
    """Multiples of the cost in use, or else of one in the range where sequences change."""
    if not cost:
        (free,) = tradeoffs(learner, [0.0], None)
        cost = float(f"{free.revenue / free.abandon / 2:.1g}") if free.abandon else 1.0
    return [cost if multiple == 1 else float(f"{cost * multiple:.6g}") for multiple in _MULTIPLES]
