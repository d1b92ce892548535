"""95% intervals in which the user is the independent unit, however often they return."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_Z = 1.959964


class Interval(NamedTuple):
    """An estimate and its bounds, which are NaN where the data shows no spread to go by."""

    value: float
    low: float = math.nan
    high: float = math.nan

    @property
    def bounded(self) -> bool:
        return not math.isnan(self.low)


def totals_by_user(values: Floats, users: Ints) -> Floats:
    """One sum for each distinct user."""
    return np.bincount(np.unique(users, return_inverse=True)[1], weights=values).astype(float)


def mean(totals: Floats) -> Interval:
    """The mean of independent values: one for each user."""
    return _student(float(totals.mean()), _variance_of_mean(totals), len(totals) - 1)


def difference(first: Floats, second: Floats) -> Interval:
    """Welch's interval for the difference between two groups' means."""
    value = float(first.mean() - second.mean())
    a, b = _variance_of_mean(first), _variance_of_mean(second)
    if not a + b > 0:
        return Interval(value)
    share = a / (a + b)
    freedom = 1 / (share**2 / (len(first) - 1) + (1 - share) ** 2 / (len(second) - 1))
    return _student(value, a + b, freedom)


def mean_by_journey(values: Floats, users: Ints) -> Interval:
    """The mean over journeys, with a variance that is robust to clustering by user."""
    value = float(values.mean())
    return _student(value, *_clustered_variance(values, users))


def rate_by_journey(happened: Floats, users: Ints) -> Interval:
    """Wilson's interval, on as many independent journeys as the clustered ones are worth."""
    rate, n = float(happened.mean()), float(len(happened))
    variance, _ = _clustered_variance(happened, users)
    if variance > 0:
        n = min(n, rate * (1 - rate) / variance)
    centre = (rate + _Z**2 / (2 * n)) / (1 + _Z**2 / n)
    half = _Z * math.sqrt(rate * (1 - rate) / n + _Z**2 / (4 * n**2)) / (1 + _Z**2 / n)
    return Interval(rate, max(0.0, centre - half), min(1.0, centre + half))


def _variance_of_mean(values: Floats) -> float:
    return float(values.var(ddof=1)) / len(values) if len(values) > 1 else math.nan


def _clustered_variance(values: Floats, users: Ints) -> tuple[float, int]:
    residuals = totals_by_user(values - values.mean(), users)
    return _variance_of_mean(residuals) * (len(residuals) / len(values)) ** 2, len(residuals) - 1


def _student(value: float, variance: float, freedom: float) -> Interval:
    if not variance > 0:
        return Interval(value)
    half = float(stdtrit(freedom, 0.975)) * math.sqrt(variance)
    return Interval(value, value - half, value + half)
