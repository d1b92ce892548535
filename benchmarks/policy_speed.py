"""The policy alone, in process and on one thread: `python -m benchmarks.policy_speed`."""

import json
import statistics
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import policy_peers
from benchmarks.policy_timing import users_per_second
from stream_bandit.lab.agents import ServiceAgent
from stream_bandit.lab.worlds import World, make_world
from stream_bandit.model.features import Range

_BATCH = 1000


def _ours(world: World, users: int, max_length: int | None = None, batch: int = _BATCH) -> float:
    agent = ServiceAgent(world, "bayes-ucb", 0, max_length=max_length)
    with threadpool_limits(1):
        return users_per_second(world, agent, batch=batch, warm_up=users // 10, users=users)


def measure(rounds: int = 5) -> dict[str, Any]:
    """Users planned and learnt from a second: 30 messages, 3 features, batches of 1,000.

    The peers fill five slots. `policy` chooses its own length, as it does by default, and the
    ratios use it; `policy_capped` is held to five messages, by the exact dynamic programme.
    """
    policy_peers.set_up()
    world = make_world("contextual", 0)
    runs = {
        "policy": lambda: _ours(world, 500_000),
        "vw": lambda: policy_peers.ask("speed", peer="vw", users=2_000),
        "policy_capped": lambda: _ours(world, 300_000, max_length=5),
        "mabwiser": lambda: policy_peers.ask("speed", peer="mabwiser", users=50_000),
    }
    measured = [{name: run() for name, run in runs.items()} for _ in range(rounds)]
    rates = {name: statistics.median(one[name] for one in measured) for name in runs}
    return {
        "vs_vw": round(rates["policy"] / rates["vw"], 1),
        "vs_mabwiser": round(rates["policy"] / rates["mabwiser"], 2),
        **{f"{name}_users_per_second": round(rate) for name, rate in rates.items()},
    }


def growth() -> dict[str, float]:
    """Microseconds a user, to plan and learn. Columns include the intercept."""
    costs = {}
    for columns in (4, 40):
        for messages, users in ((30, 100_000), (300, 30_000), (10_000, 10_000)):
            rate = _ours(_widened(make_world("contextual", 0, messages), columns), users)
            costs[f"us_per_user_{messages}_messages_{columns}_columns"] = round(1e6 / rate, 2)
    alone = _ours(make_world("contextual", 0), 2_000, batch=1)
    return costs | {"us_per_user_in_batches_of_one": round(1e6 / alone)}


def _widened(world: World, columns: int) -> World:
    """The same users, with further features that mean nothing."""
    padding = (0, 0), (0, columns - world.accept.shape[1])
    return replace(
        world,
        accept=np.pad(world.accept, padding),
        abandon=np.pad(world.abandon, padding),
        features={f"x{index:02}": Range(0, 1) for index in range(1, columns)},
    )


if __name__ == "__main__":
    print(json.dumps(measure() | growth()))
