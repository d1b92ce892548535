"""What the comparison lets a reader conclude, and what should give them pause."""

from collections.abc import Iterator
from typing import NamedTuple

from stream_bandit.report.comparison import ENOUGH_EVENTS, ENOUGH_USERS, Comparison
from stream_bandit.report.period import Period
from stream_bandit.report.words import amount, decimals_for, duration


class Verdict(NamedTuple):
    kind: str  # better, worse or open
    headline: str
    detail: str
    cautions: list[str]


def judge(comparison: Comparison, period: Period, unreadable: int = 0) -> Verdict:
    cautions = list(_cautions(comparison, period, unreadable))
    if not comparison.lift:
        missing = "control" if "bandit" in comparison.groups else "bandit"
        detail = (
            f"No finished journey belongs to the {missing} group. A lift needs both groups: "
            "set control_sequence, and a control_share above 0 and below 1."
        )
        return Verdict("open", "There is nothing to compare yet", detail, cautions)
    lift = comparison.lift["payoff"]
    if period.provisional or not (lift.bounded and _large_enough(comparison)):
        kind, headline = "open", "It is too early to say"
    elif comparison.split_changed:
        kind, headline = "open", "The groups cannot be compared over this period"
    elif lift.low > 0:
        kind, headline = "better", "The bandit earns more than the fixed sequence"
    elif lift.high < 0:
        kind, headline = "worse", "The bandit earns less than the fixed sequence"
    else:
        kind, headline = "open", "No clear difference from the fixed sequence"
    return Verdict(kind, headline, _describe(comparison), cautions)


def _large_enough(comparison: Comparison) -> bool:
    return all(comparison.groups[name].large_enough for name in ("bandit", "control"))


def _describe(comparison: Comparison) -> str:
    lift = comparison.lift["payoff"]
    bandit, control = (comparison.groups[name].per_user["payoff"] for name in ("bandit", "control"))
    digits = decimals_for([bandit.value, control.value])
    value, low, high = (amount(each, digits, signed=True) for each in lift)
    text = (
        f"Payoff per user is {amount(bandit.value, digits)} with the bandit and "
        f"{amount(control.value, digits)} with the fixed sequence: a lift of {value}"
    )
    text += f" (95% interval {low} to {high})." if lift.bounded else "."
    # A percentage of a base that is itself hardly known, or negative, would mislead.
    if control.low > 2 / 3 * control.value > 0:
        share = amount(100 * lift.value / control.value, signed=True)
        text += f" That is {share}% on the fixed sequence."
    return text


def _cautions(comparison: Comparison, period: Period, unreadable: int) -> Iterator[str]:
    if period.provisional:
        yield (
            f"A journey can take {duration(period.settling)} to finish, and some arrivals here are "
            "younger than that. Clicks finish first, so these figures may be too high. "
            "If every journey has finished, run the report with --complete."
        )
    if comparison.lift and not _large_enough(comparison):
        yield (
            f"A group has fewer than {ENOUGH_USERS} users, or fewer than {ENOUGH_EVENTS} who "
            "accepted or abandoned. Intervals on so few are not reliable."
        )
    if comparison.split_changed:
        sign = (
            f"users seen in more than one group: {comparison.moved:,}"
            if comparison.moved
            else "the control group's share of new users varies by more than chance allows"
        )
        yield (
            f"The split between the groups changed during this period ({sign}). "
            "Run the report with --since set to the time of the last change."
        )
    if unreadable:
        yield f"Records on the topic that are not journeys, and were passed over: {unreadable:,}."
