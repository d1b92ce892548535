import numpy as np
import pytest

from stream_bandit import optimal_sequence
from stream_bandit.errors import UserError
from stream_bandit.lab.agents import ServiceAgent
from stream_bandit.lab.simulation import Scenario, simulate
from stream_bandit.lab.worlds import WORLDS, make_world
from stream_bandit.model.features import FeatureSpace

pytestmark = pytest.mark.filterwarnings("error")


class Fixed:
    """Sends one sequence to everyone, and keeps what it is told."""

    def __init__(self, sequence):
        self.sequence, self.now, self.told = sequence, 0, []

    def plan(self, raw, now):
        self.now = now
        return np.tile(self.sequence, (len(raw), 1)), np.full(len(raw), len(self.sequence))

    def learn(self, views):
        self.told.append((self.now, views))


def regret(name, policy, seed, users=10_000, **scenario):
    world = make_world(name, seed)
    agent = ServiceAgent(world, policy, seed)
    return simulate(Scenario(world, users, batch=250, **scenario), agent, seed).regret


@pytest.mark.parametrize("name", WORLDS)
def test_a_seed_fixes_a_world_whose_features_the_agent_encodes_as_the_service_does(name):
    world, raw = make_world(name, 1), make_world(name, 1).draw_features(np.random.default_rng(0), 5)
    assert np.array_equal(world.rates(raw), make_world(name, 1).rates(raw))
    assert not np.array_equal(world.rates(raw), make_world(name, 2).rates(raw))
    users = [dict(zip(world.features, user, strict=True)) for user in raw.tolist()]
    assert FeatureSpace(world.features).encode(users)[0] == pytest.approx(2 * raw - 1)


def test_an_unknown_world_is_refused():
    with pytest.raises(UserError, match="choose from paper"):
        make_world("mars", 0)


def test_the_best_sequence_has_no_regret():
    world = make_world("paper", 0)
    accept, abandon = world.rates(np.zeros((1, 0)))
    best = optimal_sequence(world.revenue, accept[0], abandon[0], world.cost)
    assert simulate(Scenario(world, 1050, 100), Fixed(best), 0).regret == pytest.approx(0)
    assert simulate(Scenario(world, 1050, 100), Fixed(best[::-1]), 0).regret > 0


@pytest.mark.parametrize("impatience", [0, 0.5])
def test_simulated_users_pay_what_is_expected_of_them(impatience):
    world, agent = make_world("contextual", 0), Fixed([3, 1, 4, 5, 9])
    payoffs = simulate(Scenario(world, 40_000, 1000, impatience=impatience), agent, 0)
    paid = sum(
        world.revenue[views.message] @ views.accepted - world.cost * views.abandoned.sum()
        for _, views in agent.told
    )
    assert paid / 40_000 == pytest.approx(payoffs.earned.mean(), abs=0.005)


def test_feedback_comes_as_late_as_asked():
    agent = Fixed([0])
    simulate(Scenario(make_world("paper", 0), 3000, 100, delay=2000), agent, 0)
    assert [now - views.now for now, views in agent.told] == [2000] * 10


@pytest.mark.parametrize(
    ("world", "papers"), [("paper", "ucb"), ("email", "ucb"), ("contextual", "glm-ucb")]
)
def test_the_posterior_policies_learn_far_faster_than_the_papers(world, papers):
    limit = regret(world, papers, 0) / 2
    assert regret(world, "bayes-ucb", 0) < limit
    assert regret(world, "thompson", 0) < limit


@pytest.mark.parametrize("name", ["paper", "email", "contextual"])
def test_the_default_nears_the_best_payoff_with_late_feedback(name):
    world = make_world(name, 0)
    scenario = Scenario(world, 50_000, batch=1000, delay=2000)
    payoffs = simulate(scenario, ServiceAgent(world, "bayes-ucb", 0), 0)
    assert payoffs.earned[-5000:].sum() > 0.95 * payoffs.best[-5000:].sum()
