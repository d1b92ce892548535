"""Sequences for many users, with what the best estimates expect of them."""

from typing import NamedTuple

import numpy as np

from stream_bandit.model.arrays import Floats, Ints, bounded
from stream_bandit.model.fit import Fit
from stream_bandit.model.planner import by_place, outcomes_given, reaches
from stream_bandit.model.profiles import Standing
from stream_bandit.model.values import Prices


class Plans(NamedTuple):
    """One sequence for each of B users, and what the best estimates expect of it."""

    order: Ints  # (B, K) catalog indices in sending order; only the first lengths[b] count
    lengths: Ints  # (B,)
    payoff: Floats  # (B,)
    accept: Floats  # (B,) the chance that the journey ends in acceptance
    abandon: Floats  # (B,) and in abandonment


def forecast(
    fit: Fit,
    prices: Prices,
    order: Ints,
    lengths: Ints,
    design: Floats,
    cost: Floats,
    standing: Standing | None,
) -> tuple[Plans, Floats]:
    """Also returns each user's chance to reach each place, (B, K)."""
    places = order.astype(np.intp)  # or every look-up would convert them anew
    revenue = by_place(prices.revenue[None].astype(design.dtype), places)
    accept = by_place(fit.accept.mean(design, fit.offered), places)
    abandon = by_place(fit.abandon.mean(design, fit.offered), places)
    if not fit.people.alike:
        keen, worn = fit.people.outlook(standing or Standing.of_strangers(1), order.shape[1])
        accept, abandon = np.minimum(accept * keen, 1), np.minimum(abandon * worn, 1)
    reach = reaches(accept, abandon, lengths)
    earned, accepted, abandoned = outcomes_given(reach, revenue, accept, abandon, np.zeros(1))
    payoff = earned * prices.unit - abandoned * bounded(cost, 0, 1e308)
    return Plans(order, lengths, payoff, accepted, abandoned), reach


def expected_views(order: Ints, reach: Floats, messages: int) -> Floats:
    """Of each message, from a sample of the users."""
    some = slice(None, None, 1 + len(order) // 128)
    views = np.bincount(order[some].ravel(), reach[some].ravel(), messages)
    return views * (len(order) / len(reach[some]))


def joined(parts: list[Plans]) -> Plans:
    if len(parts) == 1:
        return parts[0]
    _, *columns = zip(*parts, strict=True)
    lengths, payoff, accept, abandon = map(np.concatenate, columns)
    order = np.zeros((len(lengths), max(part.order.shape[1] for part in parts)), np.int32)
    start = 0
    for part in parts:
        order[start : start + len(part.order), : part.order.shape[1]] = part.order
        start += len(part.order)
    return Plans(order, lengths, payoff, accept, abandon)
