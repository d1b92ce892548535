"""What the model believes, given evidence whose truth is known."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit

from stream_bandit.model.policies.quasi_mle import QuasiMle
from tests.support.learning import AGE, THREE, by_id, learner_for, plan, reloaded, show, tell

pytestmark = pytest.mark.filterwarnings("error")
both_models = pytest.mark.parametrize("features", [{}, AGE], ids=["plain", "personal"])


def rates(learner, x, message=0):
    """Acceptance and abandonment of one message, for each user."""
    x = np.array(x, float)
    ones = np.ones(len(x), int)
    plans = learner.assess(message * ones[:, None], ones, x, ones)
    return plans.accept, plans.abandon / (1 - plans.accept)


def quasi_mle(x, hits):
    design = np.column_stack([np.ones(len(x)), x])

    def loss(beta):
        odds = design @ beta
        return np.mean(np.logaddexp(0, odds) - hits * odds), design.T @ (expit(odds) - hits) / len(
            x
        )

    return minimize(loss, np.zeros(design.shape[1]), jac=True, tol=1e-9).x


@pytest.mark.parametrize("batch", [200, 30_000])
@pytest.mark.parametrize(("intercept", "standard_error"), [(-0.5, 0.025), (-3.5, 0.06)])
def test_the_incremental_fit_is_close_to_a_full_quasi_mle(intercept, standard_error, batch):
    learner, rng = learner_for({"m": 1}, features=THREE), np.random.default_rng(0)

    def truth(slopes):
        return lambda x: expit(intercept + x @ slopes)

    shown = [
        show(learner, "m", batch, truth([1.2, -0.6, 0]), truth([0, 0.4, -0.8]), rng=rng)
        for _ in range(30_000 // batch)
    ]
    x, accepted, abandoned = map(np.concatenate, zip(*shown, strict=True))
    full = quasi_mle(x, accepted), quasi_mle(x[~accepted], abandoned[~accepted])
    for ours, beta in zip(rates(learner, np.eye(4)[:, 1:]), full, strict=True):
        assert logit(ours) == pytest.approx([beta[0], *(beta[0] + beta[1:])], abs=standard_error)
    unpooled = QuasiMle()
    unpooled.follow(learner._fit())
    assert unpooled.accept[0] == pytest.approx(full[0], abs=standard_error / 2)
    assert unpooled.abandon == pytest.approx(full[1], abs=standard_error / 2)


def test_the_stored_model_does_not_grow_with_traffic():
    learner, rng, sizes = learner_for({"m": 1}, features=THREE), np.random.default_rng(0), []
    for users in (100, 50_000):
        show(learner, "m", users, 0.1, rng=rng)
        sizes.append(sum(map(len, learner.dump().values())))
    assert sizes[1] < sizes[0] + 30  # the counts gain digits


def test_skips_learnt_long_before_their_clicks_leave_no_bias():
    learner, rng = learner_for({"m": 1}, features=AGE), np.random.default_rng(0)
    x = rng.uniform(-1, 1, (50_000, 1))
    tell(learner, "m", 1, x=x)
    tell(learner, "m", 0, 1, x=x[rng.random(len(x)) < expit(-3 + 0.5 * x[:, 0])])
    assert rates(learner, [[-1], [1]])[0] == pytest.approx(expit([-3.5, -2.5]), rel=0.1)


def test_totals_start_the_personal_model_and_give_way_to_features():
    learner, rng = learner_for({"m": 1, "other": 1}, features=AGE), np.random.default_rng(0)
    tell(learner, "m", 1_000_000, 20_000, 2_000)
    assert rates(learner, [[0]])[0] == pytest.approx(0.02, rel=0.03)
    show(learner, "m", 30_000, lambda x: expit(-3 + x[:, 0]), rng=rng)
    assert rates(learner, [[-1], [1]])[0] == pytest.approx(expit([-4, -2]), rel=0.15)


def test_a_new_message_starts_from_what_the_others_taught():
    learner, rng = learner_for(dict.fromkeys("nabcde", 1), features=AGE), np.random.default_rng(0)
    for message in "abcde":
        show(learner, message, 4000, lambda x: expit(-2 + x[:, 0]), rng=rng)
    assert rates(learner, [[-1], [1]])[0] == pytest.approx(expit([-3, -1]), rel=0.15)


def test_two_messages_can_suit_opposite_users():
    catalog, rng = {"old": 1, "young": 1}, np.random.default_rng(0)
    learner = learner_for(catalog, features=AGE)
    show(learner, "old", 1000, lambda x: expit(-2 + x[:, 0]), rng=rng)
    show(learner, "young", 1000, lambda x: expit(-2 - x[:, 0]), rng=rng)
    assert plan(learner, x=[[1], [-1]], max_length=1) == [[0], [1]]


@both_models
def test_an_offensive_message_is_dropped_and_the_rest_are_not_blamed(features):
    learner = learner_for({str(n): 1 for n in range(20)}, features=features)
    rng = np.random.default_rng(0)
    for n in range(20):
        show(learner, str(n), 4000, 0.03, 0.002 if n else 0.03, rng=rng)
    offensive, *rest = learner.estimates()
    assert offensive.abandon_rate == pytest.approx(0.03, rel=0.2)
    assert [each.abandon_rate for each in rest] == pytest.approx([0.002] * 19, rel=0.3)
    assert sorted(plan(learner, cost=5.0)[0]) == list(range(1, 20))


@both_models
def test_shrinkage_vanishes_with_enough_evidence(features):
    learner = learner_for({"gentle": 1, "pushy": 1}, features=features)
    tell(learner, "gentle", 1_000_000, 100_000, 900)
    tell(learner, "pushy", 1_000_000, 50_000, 9_500)
    found = [estimate.abandon_rate for estimate in learner.estimates()]
    assert found == pytest.approx([0.001, 0.01], rel=0.05 if features else 0.005)


@both_models
def test_intervals_cover_the_truth_about_95_times_in_100(features):
    learner = learner_for({str(n): 1 for n in range(300)}, features=features)
    rng = np.random.default_rng(0)
    truth = rng.uniform(0.01, 0.1, 300)
    for n, accept in enumerate(truth):
        show(learner, str(n), 500, accept, rng=rng)
    estimates = zip(learner.estimates(), truth, strict=True)
    assert 0.91 < np.mean([e.accept_low < rate < e.accept_high for e, rate in estimates]) < 0.99


@both_models
def test_a_half_life_follows_drift_and_keeps_the_counts(features):
    learner = learner_for({"m": 1}, features=features, half_life=100)
    rng = np.random.default_rng(0)
    show(learner, "m", 5000, 0.05, rng=rng, time=1000)
    show(learner, "m", 5000, 0.5, rng=rng, time=900)  # late, so it counts half
    assert by_id(learner)["m"].accept_rate == pytest.approx(0.2, abs=0.015)
    assert by_id(learner)["m"].views == 10_000


@both_models
def test_a_correction_takes_back_what_is_left_of_its_view(features):
    learner = learner_for({"m": 1}, features=features, half_life=100)
    x = np.zeros((1000, learner.features.width))
    tell(learner, "m", 1, 1, x=x, time=0)
    tell(learner, "m", 1, np.arange(1000) < 100, x=x, time=100)
    tell(learner, "m", -1, -1, x=x, time=0)
    assert by_id(learner)["m"].accept_rate == pytest.approx(0.1, abs=0.005)


@both_models
def test_a_message_forgotten_for_ages_can_be_updated(features):
    catalog, rng = {"old": 1, "new": 1}, np.random.default_rng(0)
    learner = learner_for({"old": 1}, features=features, half_life=1)
    show(learner, "old", 1000, 0.01, rng=rng)
    learner.set_catalog(list(catalog), [1, 1])
    assert sorted(plan(learner, now=1e9)[0]) == [0, 1]
    show(learner, "new", 2000, 0.3, rng=rng, time=1e9)
    restarted = reloaded(learner, catalog, features=features, half_life=1)
    assert by_id(restarted)["new"].accept_rate == pytest.approx(0.3, abs=0.03)
