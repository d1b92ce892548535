"""The peers as agents, used as a team would use them. Runs in policy_peers' environment."""

import json
import sys
from collections import deque

import numpy as np
from mabwiser.mab import MAB, LearningPolicy
from vowpalwabbit import Workspace

from benchmarks.policy_timing import users_per_second
from stream_bandit.lab.agents import Views
from stream_bandit.lab.simulation import Scenario, simulate
from stream_bandit.lab.worlds import World, make_world
from stream_bandit.model.arrays import Floats, Ints
from stream_bandit.model.planner import by_place, outcomes

# The best of four settings tried on a tuning seed; epsilon-greedy had three times the regret.
VW_OPTIONS = "--squarecb --gamma_scale 100 -l 0.1"


class VowpalWabbit:
    """The conditional contextual bandit. A slot costs its abandonment, less its revenue."""

    def __init__(self, world: World, cap: int, seed: int) -> None:
        crossed = "-q UA" if world.features else ""
        self._vw = Workspace(
            f"--ccb_explore_adf --quiet --random_seed {seed} {crossed} {VW_OPTIONS}"
        )
        self._world, self._cap = world, cap
        self._actions = [f"ccb action |Action {id}" for id in world.ids]
        self._pending: deque[list[tuple[list[str], list[float]]]] = deque()

    def plan(self, raw: Floats, now: float) -> tuple[Ints, Ints]:
        orders, asked = [], []
        for user in raw.tolist():
            features = " ".join(f"x{i}:{2 * value - 1:.3f}" for i, value in enumerate(user))
            lines = [f"ccb shared |User {features}", *self._actions]
            slots = self._vw.predict(lines + ["ccb slot |"] * self._cap)
            orders.append([slot[0][0] for slot in slots])
            asked.append((lines, [slot[0][1] for slot in slots]))
        self._pending.append(asked)
        return np.array(orders), np.full(len(raw), self._cap)

    def learn(self, views: Views) -> None:
        world = self._world
        costs = world.cost * views.abandoned - world.revenue[views.message] * views.accepted
        results = zip(views.message.tolist(), costs.tolist(), strict=True)
        seen = np.bincount(views.user).tolist()
        for (lines, chances), count in zip(self._pending.popleft(), seen, strict=True):
            labels = ["ccb slot {}:{}:{} |".format(*next(results), c) for c in chances[:count]]
            self._vw.learn(lines + labels)


class MabWiser:
    """Samples each message's acceptance, by Thompson sampling or LinTS, and ranks by revenue."""

    def __init__(self, world: World, cap: int, seed: int) -> None:
        self._world, self._cap = world, cap
        policy = LearningPolicy.LinTS(0.25) if world.features else LearningPolicy.ThompsonSampling()
        self._mab = MAB(list(range(len(world.revenue))), policy, seed=seed)
        # It cannot predict before a first fit, so it is told of one skip.
        self._mab.fit([0], [0], self._context(np.zeros((1, len(world.features)))))

    def _context(self, raw: Floats) -> Floats | None:
        return np.column_stack([np.ones(len(raw)), 2 * raw - 1]) if raw.shape[1] else None

    def plan(self, raw: Floats, now: float) -> tuple[Ints, Ints]:
        context = self._context(raw)
        sampled = self._mab.predict_expectations(
            np.ones((len(raw), 1)) if context is None else context
        )
        scores = np.array([list(user.values()) for user in sampled]) * self._world.revenue
        return np.argsort(-scores, axis=1)[:, : self._cap], np.full(len(raw), self._cap)

    def learn(self, views: Views) -> None:
        context = self._context(views.raw[views.user])
        self._mab.partial_fit(views.message, views.accepted.astype(int), context)


AGENTS = {"vw": VowpalWabbit, "mabwiser": MabWiser}


def best_cap(world: World, peer: str) -> int:
    """In hindsight: the cap that pays most once the peer's ranking has learnt the true rates."""
    accept, abandon = world.rates(world.draw_features(np.random.default_rng(0), 1000))
    score = world.revenue * accept - (peer == "vw") * world.cost * abandon * (1 - accept)
    order = np.argsort(-score, axis=1)
    ranked = world.revenue[order], by_place(accept, order), by_place(abandon, order)
    caps = range(1, len(world.revenue) + 1)
    payoffs = [outcomes(*ranked, np.array([cap]), np.array([world.cost]))[0].mean() for cap in caps]
    # Of caps that pay all but the same, the shortest: it leaves less to learn.
    return int(np.argmax(payoffs >= 0.999 * np.max(payoffs))) + 1


def regret(peer: str, world: str, seed: int, batch: int) -> float:
    truth = make_world(world, seed)
    agent = AGENTS[peer](truth, best_cap(truth, peer), seed)
    return simulate(Scenario(truth, batch=batch), agent, seed).regret


def speed(peer: str, users: int) -> float:
    world = make_world("contextual", 0)
    agent = AGENTS[peer](world, 5, 0)
    return users_per_second(world, agent, batch=1000, warm_up=1000, users=users)


if __name__ == "__main__":
    print(json.dumps({"regret": regret, "speed": speed}[sys.argv[1]](**json.loads(sys.argv[2]))))
