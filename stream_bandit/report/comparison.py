"""The groups side by side, and the lift.

Every figure is a mean of each user's total. Users are what was randomised, and a total counts the
later journeys that a user who left never had, which a mean over journeys would not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from stream_bandit.report.ledger import Ledger
from stream_bandit.report.statistics import Floats, Interval, difference, mean, totals_by_user

MEASURES = ("payoff", "revenue", "cost", "accepted", "abandoned", "views")
# With fewer, the normal approximation behind the interval is poor.
ENOUGH_USERS = 100
ENOUGH_EVENTS = 10


@dataclass(frozen=True, slots=True)
class Group:
    users: int
    journeys: int
    accepts: int
    abandons: int
    per_user: dict[str, Interval]  # by measure

    @property
    def large_enough(self) -> bool:
        return self.users >= ENOUGH_USERS and self.accepts + self.abandons >= ENOUGH_EVENTS


@dataclass(frozen=True, slots=True)
class Comparison:
    groups: dict[str, Group]
    lift: dict[str, Interval]  # bandit less control, by measure; empty without both
    moved: int  # users seen in more than one group
    split_changed: bool


def compare(ledger: Ledger) -> Comparison:
    parts = ledger.by_group()
    totals = {name: _totals(part) for name, part in parts.items()}
    groups = {
        name: Group(
            users=len(totals[name]["payoff"]),
            journeys=len(part),
            accepts=int(part.accepted.sum()),
            abandons=int(part.abandoned.sum()),
            per_user={measure: _mean(measure, values) for measure, values in totals[name].items()},
        )
        for name, part in parts.items()
    }
    lift = {}
    if "bandit" in totals and "control" in totals:
        lift = {key: difference(totals["bandit"][key], totals["control"][key]) for key in MEASURES}
    members = np.concatenate([np.unique(part.user) for part in parts.values()])
    moved = int((np.bincount(members) > 1).sum())
    return Comparison(groups, lift, moved, split_changed=moved > 0 or _mix_drifts(ledger))


def _mean(measure: str, totals: Floats) -> Interval:
    interval = mean(totals)
    return interval._replace(low=0.0) if measure != "payoff" and interval.low < 0 else interval


def _totals(part: Ledger) -> dict[str, Floats]:
    return {measure: totals_by_user(getattr(part, measure), part.user) for measure in MEASURES}


def _mix_drifts(ledger: Ledger) -> bool:
    """Whether new users were split between bandit and control differently at different times."""
    first = np.sort(np.unique(ledger.user, return_index=True)[1])
    first = first[ledger.group[first] < 2]
    control, arrived = ledger.group[first], ledger.arrived[first]
    if min(control.sum(), len(control) - control.sum()) < ENOUGH_USERS:
        return False
    # Cut by time, never within one instant: there the order is that of finishing, not of arrival.
    fifth = np.searchsorted(np.quantile(arrived, [0.2, 0.4, 0.6, 0.8]), arrived)
    fifth = np.unique(fifth, return_inverse=True)[1]
    users, seen, share = np.bincount(fifth), np.bincount(fifth, weights=control), control.mean()
    chi_squared = ((seen - users * share) ** 2 / (users * share * (1 - share))).sum()
    return len(users) > 1 and bool(chdtrc(len(users) - 1, chi_squared) < 1e-4)
