"""Taste and wear: found where they are, absent where they are not, and kept as sums."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from stream_bandit.lab.lists import MailingList, Truth, play
from stream_bandit.lab.senders import FixedRule, ServiceSender
from stream_bandit.model.learner import Observations, Viewers
from stream_bandit.model.profiles import DAY, Profiles, Standing
from stream_bandit.model.viewers import NOTE
from tests.support.learning import learner_for, reloaded

pytestmark = pytest.mark.filterwarnings("error")
ALIKE = MailingList(people=6000, days=56, cycle=14, messages=6, accept=0.06, abandon=0.008, cost=4)
CATALOG = {f"m{n}": 1.0 for n in range(6)}


class Shuffled(ServiceSender):
    """Learns from six messages in a random order."""

    def choose(self, due):
        luck = np.random.default_rng(due.day).random(due.unsent.shape) * due.unsent
        return np.where(due.unsent.any(axis=1), luck.argmax(axis=1), -1)


class InOrder(ServiceSender):
    """Mostly m0 to m5, so that the last messages are seen by the indifferent and the tired."""

    def choose(self, due):
        usual = np.where(due.place < 6, due.place, -1)
        return np.where(due.user % 5 == 0, Shuffled.choose(self, due), usual)


@cache
def taught(sender=Shuffled, **changes):
    world = replace(ALIKE, **changes)
    one = sender(world, 0, paced=True)
    play(world, 0, one)
    return one.learner


def step(learner, cost, *, clicks=0.0, exposure=0.0, earlier=0.0, rest=0.0, place=0):
    """How many of some users, with ever higher costs, are sent anything."""
    standing = Standing(*(np.full(len(cost), v) for v in (clicks, exposure, earlier, rest, place)))
    chosen = learner.step(np.zeros((len(cost), 0)), cost, None, None, now=0, standing=standing)
    return np.count_nonzero(chosen >= 0)


COSTS = np.geomspace(0.3, 300, 200)


def test_people_who_are_alike_are_found_to_be():
    people = taught().audience()
    assert people.views > 50_000
    assert people[1:] == (0, (1,) * 12, (1,) * 12, 0, 0, None)


def test_a_small_list_raises_no_false_alarm():
    world, alarms = replace(ALIKE, people=300, days=14), 0
    for seed in range(40):
        play(world, seed, sender := Shuffled(world, seed, paced=True))
        alarms += sender.learner.tells_people_apart()
    assert alarms <= 1


def test_taste_and_wear_are_measured():
    people = taught(variance=2, wear=0.25).audience()
    assert people.spread == pytest.approx(2**0.5, rel=0.2)
    assert people.abandon_by_place[4] == pytest.approx(2, rel=0.25)


def test_the_keen_and_the_fresh_are_sent_more():
    learner = taught(variance=2, wear=0.25)
    stranger = step(learner, COSTS)
    assert step(learner, COSTS, clicks=3, exposure=10) > stranger + 10
    assert step(learner, COSTS, exposure=40) < stranger - 10
    assert step(learner, COSTS, place=5) < stranger - 10


def test_wear_carries_over_to_the_next_journey_and_rest_restores_it():
    learner, profiles = taught(people=12_000, fatigue=0.5), Profiles(1)
    assert learner.audience().abandon_per_recent > 0.1
    six = np.arange(6)
    profiles.record(0 * six, six * DAY, six, 0.0 * six, np.ones(6), np.ones(6))
    soon, later = (
        step(learner, COSTS, **{k: v[0] for k, v in standing._asdict().items()})
        for standing in (profiles.standing(days * DAY, np.zeros(1, int)) for days in (7, 120))
    )
    assert soon + 10 < later == pytest.approx(step(learner, COSTS), abs=5)


def test_old_silence_fades():
    learner, profiles, views = taught(variance=2, wear=0.25), Profiles(1), np.arange(60)
    profiles.record(0 * views, views * DAY, views % 6, 0.0 * views, np.ones(60), np.ones(60))
    sent = [
        step(learner, COSTS, exposure=profiles.standing(days * DAY, np.zeros(1, int)).exposure[0])
        for days in (60, 400, 1500)
    ]
    assert sent[0] < sent[1] < sent[2] == pytest.approx(step(learner, COSTS), abs=5)


def test_a_message_sent_late_is_not_blamed_for_who_is_left():
    changes = {"people": 20_000, "variance": 4, "wear": 0.4, "days": 28}
    last = taught(InOrder, **changes).estimates()[5]
    truth = Truth.of(replace(ALIKE, **changes), 0)
    accept = 1 - (1 + 4 * truth.accept[5]) ** -0.25
    assert last.accepts / last.views < 0.7 * accept
    assert last.abandons / last.views > 2 * truth.abandon[5]
    assert last.accept_rate == pytest.approx(accept, rel=0.15)
    assert last.abandon_rate == pytest.approx(truth.abandon[5], rel=0.25)


def test_a_reloaded_model_knows_the_same_of_people():
    learner = taught(variance=2, wear=0.25)
    other = reloaded(learner, CATALOG)
    assert (other.audience(), other.estimates()) == (learner.audience(), learner.estimates())


class TwoWorkers(Shuffled):
    """Every view is first learnt as a skip in one share, and corrected in another."""

    def hear(self, replies):
        ones = np.ones(len(replies.user))
        time, x = ones * replies.day * DAY, np.zeros((len(ones), 0))
        viewers = Viewers(
            self.profiles, replies.user, replies.place, time, np.zeros(len(ones), NOTE)
        )
        late = 0 * ones, ones * replies.accepted, ones * replies.abandoned
        for share, changes in (("a", (ones, 0 * ones, 0 * ones)), ("b", late)):
            self.learner.write_to(share)
            seen = Observations(self._rows[replies.message], x, *changes, time)
            self.learner.learn(seen, viewers)


def test_evidence_adds_up_across_shares_and_corrections():
    whole, parts = (taught(sender, variance=2, wear=0.25) for sender in (Shuffled, TwoWorkers))
    assert parts.audience().views == whole.audience().views
    assert parts.audience().spread == pytest.approx(whole.audience().spread, rel=0.01)
    for one, other in zip(parts.estimates(), whole.estimates(), strict=True):
        assert one[1:] == pytest.approx(other[1:], rel=0.01)


def test_a_view_that_is_taken_back_leaves_no_trace():
    learner, profiles, one = learner_for(CATALOG), Profiles(1), np.ones(1)
    viewers = Viewers(profiles, np.array([0]), np.array([3]), one, np.zeros(1, NOTE))
    for sign in (1, -1):
        seen = Observations(np.array([0]), np.zeros((1, 0)), sign * one, sign * one, 0 * one, one)
        learner.learn(seen, viewers)
        standing = profiles.standing(1, np.array([0]))
        assert (standing.clicks[0], standing.earlier[0]) == (sign > 0, sign > 0)
    assert standing.exposure[0] == pytest.approx(0, abs=0.01)
    assert not any(b"sums" in record or b"table" in record for record in learner.dump().values())


@pytest.mark.parametrize("paced", [True, False])
def test_the_default_beats_the_best_fixed_length_where_people_differ_and_tire(paced):
    world = replace(ALIKE, variance=2, wear=0.25)
    rules = [play(world, 1, FixedRule(world, 1, length)).payoff[-1] for length in range(1, 7)]
    assert play(world, 1, ServiceSender(world, 1, paced=paced)).payoff[-1] > max(rules)
