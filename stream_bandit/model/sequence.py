"""The planner for one user, as the library offers it: plain lists in, every value checked."""

import math
import operator
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from stream_bandit.model.arrays import Floats
from stream_bandit.model.planner import best_sequences, outcomes


def optimal_sequence(
    revenue: ArrayLike,
    accept: ArrayLike,
    abandon: ArrayLike,
    cost: float,
    max_length: int | None = None,
) -> list[int]:
    """The indices of the messages to send, in the order that has the highest expected payoff.

    `revenue` (r) and `accept` (u) have one value a message. `abandon` (p) is the chance that a
    user who turns a message down leaves: one probability, or one a message. Losing a user costs
    `cost` (c). A value out of range raises ValueError.

    >>> optimal_sequence([1.0, 4.0, 0.1], [0.3, 0.1, 0.1], abandon=0.05, cost=2.0)
    [1, 0]
    """
    revenues, accepts, abandons, costs = _checked(revenue, accept, abandon, cost)
    cap = None
    if max_length is not None:
        cap = np.array([min(_whole("max_length", max_length), len(revenues))])
    order, lengths = best_sequences(revenues, accepts[None], abandons[None], costs, cap)
    return [int(index) for index in order[0, : lengths[0]]]


def expected_payoff(
    sequence: Iterable[int], revenue: ArrayLike, accept: ArrayLike, abandon: ArrayLike, cost: float
) -> float:
    """Expected revenue less expected abandonment cost, for one user who is sent `sequence`.

    >>> round(expected_payoff([1, 0], [1.0, 4.0], [0.3, 0.1], abandon=0.05, cost=2.0), 5)
    0.50665
    """
    revenues, accepts, abandons, costs = _checked(revenue, accept, abandon, cost)
    indices = [_whole("an index in sequence", index) for index in sequence]
    if indices and max(indices) >= len(revenues):
        raise ValueError(f"sequence names index {max(indices)}, of {len(revenues)} messages")
    if len(set(indices)) < len(indices):
        raise ValueError("sequence names a message twice")
    order = np.array([indices], np.intp)
    lengths = np.array([len(indices)])
    payoff, _, _ = outcomes(revenues[order], accepts[order], abandons[order], lengths, costs)
    return float(payoff[0])


def _checked(
    revenue: ArrayLike, accept: ArrayLike, abandon: ArrayLike, cost: float
) -> tuple[Floats, Floats, Floats, Floats]:
    revenues, costs = _numbers("revenue", revenue), _numbers("cost", cost)
    accepts, abandons = _numbers("accept", accept, most=1), _numbers("abandon", abandon, most=1)
    if revenues.ndim != 1:
        raise ValueError("revenue must be a list with one value a message")
    if accepts.shape != revenues.shape:
        raise ValueError(f"accept must have one value for each of the {len(revenues)} messages")
    if abandons.shape not in ((), revenues.shape):
        raise ValueError(
            f"abandon must be one probability, or one for each of the {len(revenues)} messages"
        )
    if costs.ndim:
        raise ValueError("cost must be one number")
    return revenues, accepts, np.broadcast_to(abandons, revenues.shape), costs.reshape(1)


def _numbers(name: str, values: ArrayLike, most: float = math.inf) -> Floats:
    try:
        numbers = np.asarray(values, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    wrong = numbers[~(np.isfinite(numbers) & (numbers >= 0) & (numbers <= most))]
    if wrong.size:
        allowed = "between 0 and 1" if most == 1 else "finite and not negative"
        raise ValueError(f"{name} must be {allowed}, not {wrong[0]}")
    return numbers


def _whole(name: str, value: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        number = -1
    if number < 0:
        raise ValueError(f"{name} must be a whole number from 0 up, not {value!r}")
    return number
