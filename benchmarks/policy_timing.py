"""Times an agent's own work, ours or a peer's, leaving out the simulated users'."""

import time

import numpy as np

from stream_bandit.lab.agents import Agent
from stream_bandit.lab.simulation import react
from stream_bandit.lab.worlds import World


def users_per_second(world: World, agent: Agent, *, batch: int, warm_up: int, users: int) -> float:
    """Users planned for and learnt from, in each second that the agent spends on them."""
    rng, spent = np.random.default_rng(0), 0.0
    for now in range(0, warm_up + users, batch):
        raw = world.draw_features(rng, batch)
        accept, abandon = world.rates(raw)
        truth = accept, abandon, rng.random(accept.shape)
        started = time.perf_counter()
        order, lengths = agent.plan(raw, now)
        planned = time.perf_counter()
        views = react(now, raw, order, lengths, truth)
        reacted = time.perf_counter()
        agent.learn(views)
        if now >= warm_up:
            spent += planned - started + time.perf_counter() - reacted
    return users / spent
