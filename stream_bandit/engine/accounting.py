"""Turns what a batch changed in its journeys into evidence, money and finished journeys.

Each journey is compared with how the batch found it, so a view counts once whatever came between,
and a correction takes back exactly what its view had added.
"""

from collections.abc import Sequence

import msgspec
import numpy as np

from stream_bandit.engine.journey import ABANDONED, ACCEPTED, RESULT_NAMES, SHOWN
from stream_bandit.engine.outputs import JOURNEY_FORMAT, FinishedJourney, Output, Tally
from stream_bandit.engine.times import format_times
from stream_bandit.engine.user import APART
from stream_bandit.engine.workspace import Change
from stream_bandit.model.arrays import Floats, Ints
from stream_bandit.model.learner import Learner, Observations

# Views, accepts and abandons, by result: none, shown, skipped, undelivered, accepted, abandoned.
_EVIDENCE = np.array([(0, 0, 0), (0, 0, 0), (1, 0, 0), (0, 0, 0), (1, 1, 0), (1, 0, 1)], float)


def account(
    changes: Sequence[Change], learner: Learner, output: Output, *, windowed: bool, now: float
) -> None:
    before: list[int] = []  # the views of all the journeys, end to end
    after: list[int] = []
    messages: list[str] = []
    lengths: list[int] = []
    finished: list[tuple[Change, list[int]]] = []
    for change in changes:
        journey, old = change.journey, change.results
        new = journey.charged() if journey.left else journey.results
        if new and not windowed:
            journey.learnt = len(new) - (new[-1] == SHOWN)
        before += old
        before += [0] * (len(new) - len(old))
        after += new
        messages += journey.messages(len(new))
        lengths.append(len(new))
        if (change.forgotten or not journey.is_open()) and (new != old or not journey.revision):
            finished.append((change, new))
        if ABANDONED in new and not journey.lost:
            journey.lost = True
            output.tally.abandonment_cost += journey.cost
    if after:
        old_results, new_results = np.array(before), np.array(after)
        _count(old_results, new_results, messages, learner, output.tally)
        _learn(changes, np.array(lengths), old_results, new_results, messages, learner)
    if finished:
        _publish(finished, learner, output, now)


def _count(old: Ints, new: Ints, messages: list[str], learner: Learner, tally: Tally) -> None:
    changed = old != new
    for counter, results in ((tally.results, new[changed]), (tally.corrected, old[changed])):
        counts = np.bincount(results, minlength=len(RESULT_NAMES)).tolist()
        counter.update({RESULT_NAMES[r]: n for r, n in enumerate(counts) if r > SHOWN and n})
    tally.results["shown"] += int(np.count_nonzero(old == 0))

    def revenue(results: Ints) -> float:
        views = np.flatnonzero(changed & (results == ACCEPTED)).tolist()
        return sum(learner.revenue(messages[view]) for view in views)

    tally.revenue += revenue(new)
    tally.revenue_reversed += revenue(old)


def _learn(
    changes: Sequence[Change],
    lengths: Ints,
    old: Ints,
    new: Ints,
    messages: list[str],
    learner: Learner,
) -> None:
    owner = np.repeat(np.arange(len(changes)), lengths)  # of each view, its journey
    position = np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]
    was_learnt = position < np.array([change.learnt for change in changes])[owner]
    is_learnt = position < np.array([change.journey.learnt for change in changes])[owner]
    difference = _EVIDENCE[new * is_learnt] - _EVIDENCE[old * was_learnt]
    views = np.flatnonzero(difference.any(axis=1))
    if not len(views):
        return
    x: Floats = np.zeros((len(changes), 0))
    if learner.features.width:
        features = b",".join([change.journey.features for change in changes])
        x, _ = learner.features.encode(msgspec.json.decode(b"[" + features + b"]"))
    time = np.array([change.journey.ts for change in changes])
    rows = learner.rows([messages[view] for view in views.tolist()])
    seen, accepts, abandons = difference[views].T
    learner.learn(Observations(rows, x[owner[views]], seen, accepts, abandons, time[owner[views]]))


def _publish(
    finished: list[tuple[Change, list[int]]], learner: Learner, output: Output, now: float
) -> None:
    written, *arrived = format_times([now, *(change.journey.ts for change, _ in finished)])
    for (change, results), ts in zip(finished, arrived, strict=True):
        journey = change.journey
        journey.revision += 1
        messages, revenue = journey.messages(journey.length), 0.0
        if ACCEPTED in results:
            views = zip(messages, results, strict=False)
            revenue = sum([learner.revenue(id) for id, result in views if result == ACCEPTED])
        output.journeys.append(
            FinishedJourney(
                JOURNEY_FORMAT,
                change.key.partition(APART)[0].decode(),
                journey.id,
                journey.revision,
                ts,
                written,
                journey.group,
                journey.policy,
                journey.reason,
                msgspec.Raw(journey.features),
                messages,
                [RESULT_NAMES[result] for result in results],
                revenue,
                journey.cost if ABANDONED in results else 0.0,
                journey.payoff,
                journey.accept,
                journey.abandon,
            )
        )
