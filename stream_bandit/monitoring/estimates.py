"""What the model has learnt, as gauges for a bounded number of messages."""

import heapq
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

if TYPE_CHECKING:
    from stream_bandit.model.learner import Estimate

MOST_MESSAGES = 50
MOST_ABANDONED = 10  # the model soon stops sending these, so views alone would hide them


class EstimateGauges(Collector):
    """Every worker reports the whole model: average these over workers, never sum them."""

    def __init__(self) -> None:
        self._shown: list[Estimate] = []

    def show(self, estimates: Sequence["Estimate"]) -> None:
        worst = heapq.nlargest(MOST_ABANDONED, estimates, key=lambda each: each.abandon_low)
        most_viewed = heapq.nlargest(MOST_MESSAGES, estimates, key=lambda each: each.views)
        distinct = {each.id: each for each in [*worst, *most_viewed]}
        self._shown = list(distinct.values())[:MOST_MESSAGES]

    def collect(self) -> Iterator[GaugeMetricFamily]:
        views = GaugeMetricFamily(
            "stream_bandit_message_views",
            "Views that the model has learnt from, on all workers together.",
            labels=["message"],
        )
        accept = GaugeMetricFamily(
            "stream_bandit_message_accept_ratio",
            "Chance that a view is accepted: the best estimate and its 95% credible interval.",
            labels=["message", "estimate"],
        )
        abandon = GaugeMetricFamily(
            "stream_bandit_message_abandon_ratio",
            "Chance that a view not accepted is abandoned: best estimate and 95% interval.",
            labels=["message", "estimate"],
        )
        for each in self._shown:
            views.add_metric([each.id], each.views)
            accept.add_metric([each.id, "low"], each.accept_low)
            accept.add_metric([each.id, "best"], each.accept_rate)
            accept.add_metric([each.id, "high"], each.accept_high)
            abandon.add_metric([each.id, "low"], each.abandon_low)
            abandon.add_metric([each.id, "best"], each.abandon_rate)
            abandon.add_metric([each.id, "high"], each.abandon_high)
        yield from (views, accept, abandon)
