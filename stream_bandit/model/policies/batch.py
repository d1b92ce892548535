"""What a policy is asked, and what it answers."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from stream_bandit.model.arrays import Bools, Floats, Ints
from stream_bandit.model.fit import Fit
from stream_bandit.model.people import Outlook
from stream_bandit.model.planner import best_sequences
from stream_bandit.model.worn_planner import worn_sequences

Sequences = tuple[Ints, Ints]  # order (B, K) and lengths (B,)


@dataclass(frozen=True)
class Batch:
    """B users to plan for. Money is in units of the highest revenue, so its unit sways nothing."""

    design: Floats  # (B, D): a column of ones, then the features
    revenue: Floats  # (N,)
    cost: Floats  # (B,)
    max_length: Ints | None  # (B,)
    eligible: Bools | None  # (B, N)
    users: float  # the paper's t: everyone planned for so far, these included
    remembered: float = 1.0  # the share of all users that `users` still counts, under a half-life
    outlook: Outlook | None = None  # None where people are alike and do not tire
    revenue_doubt: Floats | None = None  # (N,) its deviation over its mean, where it is learnt
    paced: bool = False  # only the first message is sent, and the rest is planned again
    awaited: Floats = field(default_factory=lambda: np.zeros(1))  # (N,) views that are on their way

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.design), len(self.revenue)

    def best(self, accept: Floats, abandon: Floats) -> Sequences:
        """The best sequences in the paper's model, if these were the true rates."""
        rates = self.revenue, *self._rates(accept, abandon), self.cost
        return best_sequences(*rates, self.max_length, self.eligible)

    def best_for_each(self, accept: Floats, abandon: Floats, z: Floats | float = 0.0) -> Sequences:
        """The same for each person's taste and wear, with a learnt revenue `z` deviations up."""
        rates = self._revenue(z), *self._rates(accept, abandon), self.cost
        if self.outlook is None:
            return best_sequences(*rates, self.max_length, self.eligible)
        return worn_sequences(*rates, self.outlook, self.max_length, self.eligible)

    def worthwhile(self, accept: Floats, abandon: Floats, z: Floats | float = 0.0) -> Bools:
        """Which of the eligible messages (B, N) would gain anything as each person's next."""
        if self.outlook is not None:
            accept = np.minimum(accept * self.outlook.accept[:, :1], 1)
            abandon = np.minimum(abandon * self.outlook.abandon[:, :1], 1)
        gains: Bools = self._revenue(z) * accept > self.cost[:, None] * abandon * (1 - accept)
        return gains if self.eligible is None else gains & self.eligible

    def _revenue(self, z: Floats | float) -> Floats:
        if self.revenue_doubt is None:
            return self.revenue
        richer: Floats = np.exp(np.minimum(z * self.revenue_doubt, 3), dtype=self.revenue.dtype)
        return self.revenue * richer

    def _rates(self, accept: Floats, abandon: Floats) -> tuple[Floats, Floats]:
        accept = np.broadcast_to(accept.astype(self.design.dtype, copy=False), self.shape)
        return accept, abandon.astype(self.design.dtype, copy=False)


class Policy(Protocol):
    """Chooses what to send. It holds no evidence, so policies can be swapped at any restart."""

    def sequences(self, fit: Fit, batch: Batch, rng: np.random.Generator) -> Sequences: ...
