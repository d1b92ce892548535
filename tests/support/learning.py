"""Short ways to build a Learner and to show it users."""

import numpy as np

from stream_bandit.model.features import FeatureSpace, Range
from stream_bandit.model.learner import Learner, Observations

AGE = {"age": Range(-1, 1)}
THREE = {name: Range(-1, 1) for name in "xyz"}


def learner_for(revenues, policy="bayes-ucb", features=None, **options):
    """`revenues` maps each message's id to its revenue."""
    learner = Learner(policy, FeatureSpace(features or {}), seed=0, **options)
    learner.set_catalog(list(revenues), list(revenues.values()))
    return learner


def reloaded(learner, revenues, **settings):
    other = learner_for(revenues, **settings)
    for key, record in learner.dump().items():
        other.load(key, record)
    return other


def tell(learner, message, views, accepts=0, abandons=0, *, x=None, time=0.0):
    """Scalars make one entry; arrays, or an `x` with many rows, make many."""
    x = np.zeros((1, learner.features.width)) if x is None else np.asarray(x, float)
    columns = [
        np.broadcast_to(np.asarray(c, float), len(x)) for c in (views, accepts, abandons, time)
    ]
    learner.learn(Observations(learner.rows([message]).repeat(len(x)), x, *columns))


def show(learner, message, users, accept, abandon=0.0, *, rng, time=0.0):
    """Random users view a message. A rate is a number, or a function of their features."""
    x = rng.uniform(-1, 1, (users, learner.features.width))
    accepted = rng.random(users) < (accept(x) if callable(accept) else accept)
    abandoned = ~accepted & (rng.random(users) < (abandon(x) if callable(abandon) else abandon))
    tell(learner, message, 1, accepted, abandoned, x=x, time=time)
    return x, accepted, abandoned


def plan(learner, users=1, cost=1.0, max_length=None, eligible=None, *, x=None, now=0.0):
    """The sequences, as lists of catalog indices."""
    x = np.zeros((users, learner.features.width)) if x is None else np.asarray(x, float)
    caps = None if max_length is None else np.broadcast_to(max_length, len(x))
    plans = learner.plan(x, np.broadcast_to(cost, len(x)), caps, eligible, now=now)
    assert np.isfinite(plans[2:]).all()
    return [order[:length].tolist() for order, length in zip(*plans[:2], strict=True)]


def by_id(learner):
    return {estimate.id: estimate for estimate in learner.estimates()}
