"""The engine keeps each person's profile, and the model plans by it."""

import math
import random

import numpy as np
import pytest

from stream_bandit.events.catalog import Message
from stream_bandit.journeys.records import read_user
from stream_bandit.model.profiles import KEPT, Profiles
from tests.support.events import DAY, HOUR, T0, Run, arrival, feedback


def standing(run, user=b"u"):
    profiles = Profiles.unpack([read_user(run.stored[user]).profile])
    clicks, _, mail, *_ = profiles.standing(T0 + 60, np.zeros(1, int))
    return round(clicks[0], 2), round(mail[0], 2)


def test_a_profile_follows_corrections_and_a_restart():
    run = Run().each(arrival(), feedback("a", "skipped"), feedback("b", "skipped"))
    assert standing(run) == (0, 2)
    run.restart().each(feedback("b", "accepted", 70))
    assert standing(run) == (1, 2)
    run.restart().each(feedback("a", "undelivered", 80))
    assert standing(run) == (1, 1)
    assert run.engine.learner.audience().views == 1


def test_a_profile_outlasts_its_journeys_but_not_for_ever():
    run = Run().each(arrival(), feedback("a", "accepted")).wait(100 * DAY)
    assert not read_user(run.stored[b"u"]).journeys
    assert standing(run) == (1, 1)
    assert not run.wait(KEPT + DAY).stored


def test_a_profile_that_is_made_as_its_journey_is_forgotten_expires_too():
    run = Run(response_window="1h").each(arrival(), feedback("a", "shown")).wait(100 * DAY)
    assert standing(run) == (0, 1)
    assert not run.wait(KEPT + DAY).stored


def test_erasing_a_user_in_the_batch_that_learns_their_click_leaves_no_profile():
    run = Run().batch(arrival()).batch(feedback("a", "accepted"), feedback(None, "erased", 70))
    assert run.counts == {"a": (1, 1, 0)}
    assert [read_user(record).profile for record in run.stored.values()] == [b""]


@pytest.mark.parametrize("pacing", [{}, {"send_every": "24h"}], ids=["unpaced", "paced"])
def test_someone_who_never_clicks_is_left_alone_while_a_fan_is_mailed(pacing):
    run = Run((Message("a", 1),), policy="bayes-ucb", abandonment_cost=0, seed=0, **pacing)
    rng, users = random.Random(0), [str(n) for n in range(300)]
    for week in range(8):
        at, id = week * 7 * DAY, f"w{week}"
        run.batch(*(arrival(id, at, user) for user in users))
        outcomes = {
            user: "accepted" if int(user) % 3 == 0 and rng.random() < 0.8 else "skipped"
            for user in users
        }
        if week == 7:
            outcomes.update(dict.fromkeys(users[100:], "abandoned"))
        run.batch(*(feedback("a", outcomes[user], at + HOUR, id, user) for user in users))
    run.restart(abandonment_cost=2).outputs.clear()
    run.batch(*(arrival("last", 60 * DAY, user) for user in ("0", "1", "new")))
    assert run.reasons == ["planned", "not_worth_sending", "planned"]


def test_values_from_feedback_reorder_the_catalog():
    run = Run(policy="bayes-ucb", revenue_from="feedback", seed=0)
    for message, value in (("a", 1), ("c", 50)):
        users = [f"{message}{n}" for n in range(60)]
        run.batch(*(arrival(user=user, eligible=[message]) for user in users))
        run.batch(*(feedback(message, "accepted", user=user, value=1) for user in users))
        run.batch(*(feedback(message, "accepted", 90, user=user, value=value) for user in users))
    worth = run.restart().engine.learner.worth()
    assert math.isclose(worth["c"], 50, rel_tol=0.1)
    assert worth["a"] < 3
    assert run.batch(arrival(eligible=["a", "c"])).sequences[-1][0] == "c"
