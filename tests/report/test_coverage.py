"""The 95% interval for the lift, against populations whose true lift is known."""

import numpy as np
import pytest

from stream_bandit.report.comparison import compare
from stream_bandit.report.ledger import Ledger
from stream_bandit.report.statistics import difference, rate_by_journey

REVENUE, COST = 2.0, 5.0
# Rates of a journey, by group (bandit, control) and by kind of user (most, a keen fifth).
ACCEPT = np.array([[0.02, 0.50], [0.01, 0.40]])
ABANDON = np.array([[0.010, 0.002], [0.020, 0.005]])
KEEN = 0.2
TRIALS = 600  # so the coverage's standard error is 0.9 points


def simulate(rng, users, most_arrivals):
    """A fifth are the control. Each arrives up to `most_arrivals` times, unless they left."""
    group, keen = (rng.random((2, users, 1)) < [[[0.2]], [[KEEN]]]).astype(int)
    luck = rng.random((users, most_arrivals))
    accepted, abandoned = luck < ACCEPT[group, keen], luck > 1 - ABANDON[group, keen]
    arrives = np.arange(most_arrivals) <= rng.integers(most_arrivals, size=(users, 1))
    arrives &= abandoned.cumsum(axis=1) - abandoned == 0
    user = np.nonzero(arrives)[0]
    accepted, abandoned, zeros = 1.0 * accepted[arrives], 1.0 * abandoned[arrives], 0.0 * user
    return Ledger(
        user, group[user, 0], zeros, zeros, zeros, zeros, accepted, abandoned,
        REVENUE * accepted, COST * abandoned, zeros, zeros,
    )  # fmt: skip


def true_lift(most_arrivals):
    journeys = sum((1 - i / most_arrivals) * (1 - ABANDON) ** i for i in range(most_arrivals))
    bandit, control = (journeys * (REVENUE * ACCEPT - COST * ABANDON)) @ [1 - KEEN, KEEN]
    return bandit - control


def coverage(intervals, truth):
    return np.mean([each.low <= truth <= each.high for each in intervals])


@pytest.mark.parametrize("most_arrivals", [1, 10])
def test_the_interval_covers_the_true_lift_95_times_in_100(most_arrivals):
    rng = np.random.default_rng(1)
    lifts = [compare(simulate(rng, 1_500, most_arrivals)).lift["payoff"] for _ in range(TRIALS)]
    assert coverage(lifts, true_lift(most_arrivals)) == pytest.approx(0.95, abs=0.025)


def test_these_users_would_defeat_an_interval_that_took_journeys_as_independent():
    rng = np.random.default_rng(2)
    trials = (simulate(rng, 1_500, 10).by_group() for _ in range(200))
    naive = [difference(groups["bandit"].payoff, groups["control"].payoff) for groups in trials]
    assert coverage(naive, np.mean([each.value for each in naive])) < 0.88


def test_a_rate_is_no_surer_for_each_user_repeating_themselves():
    happened, users = 1.0 * (np.arange(400) < 40), np.arange(400)
    once = rate_by_journey(happened, users)
    assert once == pytest.approx((0.1, 0.0743, 0.1333), abs=1e-4)  # Wilson's, for 40 of 400
    assert rate_by_journey(happened.repeat(5), users.repeat(5)) == pytest.approx(once, abs=1e-3)
