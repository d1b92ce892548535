"""A Prometheus histogram that takes a whole batch at once.

prometheus_client's own takes a lock and walks the buckets for each value, which would cost more
than answering the arrival.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from prometheus_client import CollectorRegistry
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString


class BatchHistogram(Collector):
    """One thread observes; any thread may collect."""

    def __init__(
        self, name: str, meaning: str, bounds: Sequence[float], registry: CollectorRegistry
    ) -> None:
        self._name = name
        self._meaning = meaning
        self._bounds = np.array([*bounds, np.inf])
        # Counts and sum are replaced together, so that a scrape never sees half of a batch.
        self._state = (np.zeros(len(self._bounds)), 0.0)
        registry.register(self)

    def observe(self, values: ArrayLike, times: ArrayLike | None = None) -> None:
        """Count each value once, or as often as `times` says."""
        # A producer whose clock runs ahead gives a negative latency, and a sum must never fall.
        seen = np.fmax(np.asarray(values, dtype=float), 0.0)
        weights = np.ones(len(seen)) if times is None else np.asarray(times, dtype=float)
        counts, total = self._state
        added = np.bincount(self._bounds.searchsorted(seen), weights, len(counts))
        self._state = (counts + added, total + float((seen * weights).sum()))

    def collect(self) -> Iterator[HistogramMetricFamily]:
        counts, total = self._state
        buckets = zip(map(floatToGoString, self._bounds), counts.cumsum().tolist(), strict=True)
        yield HistogramMetricFamily(self._name, self._meaning, list(buckets), total)
