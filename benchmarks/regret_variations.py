"""Worlds and pipelines that the default was not tuned for. Each row runs one seed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from stream_bandit import expected_payoff, optimal_sequence
from stream_bandit.lab.agents import ServiceAgent, Views
from stream_bandit.lab.simulation import Scenario, simulate
from stream_bandit.lab.worlds import World, make_world
from stream_bandit.model.arrays import Floats, Ints

DEFAULT = "bayes-ucb"
Run = Callable[[int, int], float]  # from a seed and the users between updates, to regret


def regret(
    world: str, seed: int, batch: int, *, policy: str = DEFAULT, messages: int = 30, **scenario: int
) -> float:
    truth = make_world(world, seed, messages)
    agent = ServiceAgent(truth, policy, seed)
    return simulate(Scenario(truth, batch=batch, **scenario), agent, seed).regret


def in_cents(seed: int, batch: int) -> float:
    """Given back in dollars, so the same decisions show as the same figure."""
    world = make_world("email", seed)
    cents = replace(world, revenue=100 * world.revenue, cost=100 * world.cost)
    agent = ServiceAgent(cents, DEFAULT, seed)
    return simulate(Scenario(world, batch=batch), agent, seed).regret


class CommonRate(ServiceAgent):
    """The default, with the blame for each abandonment shared among all the batch's refusals."""

    def learn(self, views: Views) -> None:
        refused = ~views.accepted
        blame = refused * views.abandoned.sum() / max(refused.sum(), 1)
        super().learn(views._replace(abandoned=blame))


def offensive_by_common_rate(seed: int, batch: int) -> float:
    world = make_world("offensive", seed, messages=20)
    return simulate(Scenario(world, batch=batch), CommonRate(world, DEFAULT, seed), seed).regret


def best_turns_bad(seed: int, batch: int, *, half_life: float | None) -> float:
    """Halfway, the head of the best sequence loses nine tenths of its odds."""
    world = make_world("paper-0.2", seed)
    accept = world.accept.copy()
    accept[optimal_sequence(*_plain(world))[0], 0] -= np.log(10)
    scenario = Scenario(world, batch=batch, later=replace(world, accept=accept))
    return simulate(scenario, ServiceAgent(world, DEFAULT, seed, half_life=half_life), seed).regret


def capped(seed: int, batch: int) -> float:
    world = make_world("email", seed)
    best = expected_payoff(optimal_sequence(*_plain(world), max_length=3), *_plain(world))
    agent = ServiceAgent(world, DEFAULT, seed, max_length=3)
    return float((best - simulate(Scenario(world, batch=batch), agent, seed).earned).sum())


def impatient(name: str, seed: int, batch: int) -> float:
    """Each place adds a quarter to the rate of abandonment. No formula gives the best sequence
    here, so regret is against the best that a local search finds, knowing the truth.
    """
    world = make_world(name, seed)
    revenue, accept, abandon, cost = _plain(world)

    def payoff(sequence: list[int]) -> float:
        worn = abandon.copy()
        worn[sequence] *= 1 + 0.25 * np.arange(len(sequence))
        return expected_payoff(sequence, revenue, accept, np.minimum(worn, 1), cost)

    best = optimal_sequence(revenue, accept, abandon, cost)
    while True:
        neighbours = [best]
        for message in range(len(revenue)):
            rest = [other for other in best if other != message]
            moved = [[*rest[:place], message, *rest[place:]] for place in range(len(rest) + 1)]
            neighbours += [rest, *moved]
        if (better := max(neighbours, key=payoff)) == best:
            break
        best = better
    scenario = Scenario(world, batch=batch, impatience=0.25)
    earned = simulate(scenario, ServiceAgent(world, DEFAULT, seed), seed).earned
    return float((payoff(best) - earned).sum())


class ThreeWorkers:
    """Each takes a third of every batch, and sees the others' records one batch late."""

    def __init__(self, world: World, seed: int) -> None:
        self._workers = [ServiceAgent(world, DEFAULT, 3 * seed + n) for n in range(3)]
        self._published: list[dict[str, bytes]] = [{}, {}, {}]
        for number, worker in enumerate(self._workers):
            worker.learner.write_to(str(number))

    def plan(self, raw: Floats, now: float) -> tuple[Ints, Ints]:
        parts = [worker.plan(raw[n::3], now) for n, worker in enumerate(self._workers)]
        orders = np.zeros((len(raw), max(order.shape[1] for order, _ in parts)), int)
        lengths = np.zeros(len(raw), int)
        for n, (order, length) in enumerate(parts):
            orders[n::3, : order.shape[1]], lengths[n::3] = order, length
        return orders, lengths

    def learn(self, views: Views) -> None:
        for n, worker in enumerate(self._workers):
            own = views.user % 3 == n
            worker.learn(Views(views.now, views.raw, *(column[own] for column in views[2:])))
            for key, record in (self._published[n - 1] | self._published[n - 2]).items():
                worker.learner.load(key, record)
        self._published = [worker.learner.drain() for worker in self._workers]


def three_workers(name: str, seed: int, batch: int) -> float:
    world = make_world(name, seed)
    return simulate(Scenario(world, batch=batch), ThreeWorkers(world, seed), seed).regret


def _plain(world: World) -> tuple[Floats, Floats, Floats, float]:
    accept, abandon = world.rates(np.zeros((1, 0)))
    return world.revenue, accept[0], abandon[0], world.cost


_WORLDS = ("paper", "email", "contextual")
VARIATIONS: dict[str, Run] = {
    **{f"{name}, as it is": partial(regret, name) for name in _WORLDS},
    **{f"{name}, delayed": partial(regret, name, delay=2000) for name in _WORLDS},
    **{f"{name}, three workers": partial(three_workers, name) for name in _WORLDS},
    "paper, features without signal": partial(regret, "no-signal"),
    "email, in cents": in_cents,
    "email, at most 3 messages": capped,
    "offensive": partial(regret, "offensive", messages=20),
    "offensive, common rate": offensive_by_common_rate,
    "best turns bad, no half-life": partial(best_turns_bad, half_life=None),
    "best turns bad, half-life 10,000": partial(best_turns_bad, half_life=10_000),
    **{f"{name}, impatient": partial(impatient, name) for name in _WORLDS[:2]},
    **{f"{name}, 300 messages": partial(regret, name, messages=300) for name in _WORLDS[:2]},
}
