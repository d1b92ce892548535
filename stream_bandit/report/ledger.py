"""Journeys as columns of numbers, in order of arrival."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_bandit.history.journeys import GROUPS, Journeys, epoch_seconds
from stream_bandit.history.results import Result, result_named
from stream_bandit.report.statistics import Floats, Ints


@dataclass(frozen=True, slots=True)
class Ledger:
    """Every array has one entry a journey."""

    user: Ints
    group: Ints  # index into GROUPS
    arrived: Floats
    finished: Floats
    planned: Floats  # messages in the sequence
    views: Floats
    accepted: Floats  # 1 if any view was
    abandoned: Floats
    revenue: Floats
    cost: Floats
    expected_accept: Floats
    expected_abandon: Floats

    @classmethod
    def of(cls, journeys: Journeys) -> "Ledger":
        users: dict[str, int] = {}
        table = np.empty((len(journeys), len(fields(cls))))
        for i, (journey, finished) in enumerate(
            zip(journeys, journeys.finish_times(), strict=True)
        ):
            results = [result_named(word) for word in journey.results]
            table[i] = (
                users.setdefault(journey.user_id, len(users)),
                GROUPS.index(journey.group),
                epoch_seconds(journey.ts),
                finished,
                len(journey.messages),
                sum(result not in (None, Result.UNDELIVERED) for result in results),
                Result.ACCEPTED in results,
                Result.ABANDONED in results,
                journey.revenue,
                journey.abandonment_cost,
                journey.expected_accept,
                journey.expected_abandon,
            )
        user, group, *rest = table[np.argsort(table[:, 2], kind="stable")].T
        return cls(user.astype(np.int64), group.astype(np.int64), *rest)

    def __len__(self) -> int:
        return len(self.user)

    @property
    def payoff(self) -> Floats:
        return self.revenue - self.cost

    def where(self, chosen: NDArray[Any]) -> "Ledger":
        return Ledger(*(getattr(self, column.name)[chosen] for column in fields(self)))

    def by_group(self) -> dict[str, "Ledger"]:
        groups = {name: self.where(self.group == i) for i, name in enumerate(GROUPS)}
        return {name: group for name, group in groups.items() if len(group)}
