"""What a policy is asked, and what it answers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stream_bandit.model.arrays import Bools, Floats, Ints
from stream_bandit.model.fit import Fit
from stream_bandit.model.planner import best_sequences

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

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.design), len(self.revenue)

    def best(self, accept: Floats, abandon: Floats) -> Sequences:
        """The best sequences if these were the true rates."""
        accept = np.broadcast_to(accept.astype(self.design.dtype, copy=False), self.shape)
        abandon = abandon.astype(self.design.dtype, copy=False)
        return best_sequences(
            self.revenue, accept, abandon, self.cost, self.max_length, self.eligible
        )


class Policy(Protocol):
    """Chooses what to send. It holds no evidence, so policies can be swapped at any restart."""

    def sequences(self, fit: Fit, batch: Batch, rng: np.random.Generator) -> Sequences: ...
