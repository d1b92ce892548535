"""Sends simulated users through an agent, and scores each sequence against the best one."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_bandit.lab.agents import Agent, Views
from stream_bandit.lab.worlds import World
from stream_bandit.model.arrays import Floats, Ints
from stream_bandit.model.planner import best_sequences, by_place, outcomes

_BLOCK = 1000  # users whose truth is worked out at once


@dataclass(frozen=True)
class Scenario:
    world: World
    users: int = 100_000
    batch: int = 20  # users planned between updates
    delay: int = 0  # users who arrive before a batch's feedback does
    later: World | None = None  # takes the world's place halfway
    impatience: float = 0.0  # each place adds this share to the rate of abandonment


class Payoffs(NamedTuple):
    """Expected payoffs by user. `best` takes no account of impatience."""

    earned: Floats
    best: Floats

    @property
    def regret(self) -> float:
        return float((self.best - self.earned).sum())


def simulate(scenario: Scenario, agent: Agent, seed: int) -> Payoffs:
    """One seed gives every agent the same users, with the same luck at each message."""
    rng = np.random.default_rng([seed, 1])  # apart from the stream that made the world
    payoffs = Payoffs(np.zeros(scenario.users), np.zeros(scenario.users))
    pending: deque[Views] = deque()
    block = scenario.batch * max(1, _BLOCK // scenario.batch)
    for first in range(0, scenario.users, block):
        world = (2 * first >= scenario.users and scenario.later) or scenario.world
        raw = world.draw_features(rng, min(block, scenario.users - first))
        accept, abandon = world.rates(raw)
        luck = rng.random(accept.shape)
        orders: Ints = np.zeros(accept.shape, np.intp)
        lengths = np.zeros(len(raw), np.intp)
        for start in range(0, len(raw), scenario.batch):
            batch, now = slice(start, start + scenario.batch), first + start
            order, lengths[batch] = agent.plan(raw[batch], now)
            width = min(order.shape[1], orders.shape[1])
            orders[batch, :width] = order[:, :width]
            truth = accept[batch], abandon[batch], luck[batch]
            pending.append(
                react(now, raw[batch], order, lengths[batch], truth, scenario.impatience)
            )
            while pending and pending[0].now + scenario.delay <= now:
                agent.learn(pending.popleft())
        users = slice(first, first + block)
        sent = orders[:, : lengths.max()], lengths
        payoffs.earned[users] = _payoff(world, accept, abandon, *sent, scenario.impatience)
        payoffs.best[users] = _best_payoff(world, accept, abandon)
    return payoffs


def react(
    now: float,
    raw: Floats,
    order: Ints,
    lengths: Ints,
    truth: tuple[Floats, Floats, Floats],  # acceptance, abandonment and luck, each (B, N)
    impatience: float = 0.0,
) -> Views:
    """Users go through their sequences until they accept or abandon."""
    accept, abandon, luck = (by_place(values, order) for values in truth)
    ended = luck < accept + (1 - accept) * _worn(abandon, impatience)
    viewed = (np.cumsum(ended, axis=1) == ended) & (np.arange(order.shape[1]) < lengths[:, None])
    accepted = (luck < accept)[viewed]
    return Views(now, raw, viewed.nonzero()[0], order[viewed], accepted, ended[viewed] & ~accepted)


def _worn(abandon: Floats, impatience: float) -> Floats:
    if not impatience:
        return abandon
    return np.minimum(abandon * (1 + impatience * np.arange(abandon.shape[1])), 1)


def _payoff(
    world: World, accept: Floats, abandon: Floats, order: Ints, lengths: Ints, impatience: float
) -> Floats:
    rates = by_place(accept, order), _worn(by_place(abandon, order), impatience)
    return outcomes(world.revenue[order], *rates, lengths, np.array([world.cost]))[0]


def _best_payoff(world: World, accept: Floats, abandon: Floats) -> Floats:
    if not world.features:
        accept, abandon = accept[:1], abandon[:1]
    best = best_sequences(world.revenue, accept, abandon, np.array([world.cost]))
    return _payoff(world, accept, abandon, *best, impatience=0.0)
