"""Simulated populations whose true rates are known, so that regret can be measured."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from stream_bandit.errors import UserError
from stream_bandit.model.arrays import Floats
from stream_bandit.model.features import Range


@dataclass(frozen=True)
class World:
    """Messages and the users who receive them. Both rates are logistic in the raw features."""

    revenue: Floats  # (N,)
    cost: float
    accept: Floats  # (N, 1 + d) coefficients, intercept first
    abandon: Floats  # (N, 1 + d)
    features: dict[str, Range] = field(default_factory=dict)

    @property
    def ids(self) -> list[str]:
        digits = max(2, len(str(len(self.revenue) - 1)))
        return [f"m{index:0{digits}}" for index in range(len(self.revenue))]

    def draw_features(self, rng: np.random.Generator, n: int) -> Floats:
        """The raw features (n, d) of n users, in declared order."""
        return rng.random((n, len(self.features)))

    def rates(self, raw: Floats) -> tuple[Floats, Floats]:
        """The true acceptance and abandonment rates (n, N) of those users."""
        return _logistic(self.accept, raw), _logistic(self.abandon, raw)


def make_world(name: str, seed: int, messages: int = 30) -> World:
    """The same name, seed and size always give the same world."""
    if name not in WORLDS:
        raise UserError(f"unknown world {name!r}; choose from {', '.join(WORLDS)}")
    return WORLDS[name](np.random.default_rng(seed), messages)


def _logistic(coefficients: Floats, raw: Floats) -> Floats:
    rates: Floats = 1 / (1 + np.exp(-coefficients[:, 0] - raw @ coefficients[:, 1:].T))
    return rates


def _intercepts(rates: Floats) -> Floats:
    return np.log(rates / (1 - rates))[:, None]


def _plain(
    rng: np.random.Generator, messages: int, top: float, abandon: float = 0.1, cost: float = 0.5
) -> World:
    revenue, accept = rng.random(messages), rng.uniform(0, top, messages)
    return World(revenue, cost, _intercepts(accept), _intercepts(np.full(messages, abandon)))


def _contextual(rng: np.random.Generator, messages: int) -> World:
    revenue = rng.random(messages)
    accept = rng.uniform([-2.5, -2.5, 0, 0], [0, 0, 0.5, 0.5], (messages, 4))
    # The paper's coefficients are for staying. It names no cost here, so its other one stands.
    abandon = -np.tile([0.25, 0.5, 1.0, 0.8], (messages, 1))
    return World(revenue, 0.5, accept, abandon, _THREE_FEATURES)


def _no_signal(rng: np.random.Generator, messages: int) -> World:
    """The paper's plain world, with three features that mean nothing."""
    world, slopes = _plain(rng, messages, top=0.1), ((0, 0), (0, 3))
    accept, abandon = np.pad(world.accept, slopes), np.pad(world.abandon, slopes)
    return replace(world, accept=accept, abandon=abandon, features=_THREE_FEATURES)


def _offensive(rng: np.random.Generator, messages: int) -> World:
    """Email in which a quarter of the messages drive ten times as many users away."""
    world = _email(rng, messages)
    abandon = np.where(rng.permutation(messages) < messages // 4, 0.02, 0.002)
    return replace(world, abandon=_intercepts(abandon))


_THREE_FEATURES = {name: Range(0, 1) for name in ("x1", "x2", "x3")}
_email = partial(_plain, top=0.04, abandon=0.002, cost=5.0)

WORLDS: dict[str, Callable[[np.random.Generator, int], World]] = {
    "paper": partial(_plain, top=0.1),
    "paper-0.2": partial(_plain, top=0.2),
    "paper-0.3": partial(_plain, top=0.3),
    "paper-0.5": partial(_plain, top=0.5),
    "email": _email,
    "contextual": _contextual,
    "no-signal": _no_signal,
    "offensive": _offensive,
}
