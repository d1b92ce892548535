"""Payoff on the lab's mailing lists, beside an informed sender and the best fixed rule."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

from stream_bandit.lab.comparison import averaged, best_rule, contest
from stream_bandit.lab.lists import LISTS

FIRST_SEED, SEEDS = 4000, 8
# The least share of the informed sender's payoff, paced and unpaced. None is the fixed rule's.
TARGETS: dict[str, tuple[float, float | None]] = {
    "alike": (0.98, None),
    "differ": (0.98, None),
    "differ, tire": (0.98, None),
    "blast": (0.9, 0.5),
    "blast, differ, tire": (0.8, 0),
}
_MODES = "paced", "unpaced"


def report(pool: Executor, seeds: Sequence[int], only: str) -> tuple[dict[str, list[float]], bool]:
    """Print a row for each list. Returns every seed's payoff, and whether a target is missed."""
    results, missed = {}, False
    print("Payoff a subscriber; then as a share of the informed sender's, with the worst seed's")
    print(f"{'':22}{'informed':>9}{'fixed rule':>11}{'paced':>21}{'unpaced':>21}")
    for name in (name for name in LISTS if only in name):
        contests = list(pool.map(partial(contest, LISTS[name]), seeds))
        mean = averaged(contests)
        informed, fixed = mean["informed"].payoff[-1], mean[best_rule(mean)].payoff[-1]
        row, short = f"{name:22}{informed:9.3f}{fixed:11.3f}", False
        for index, mode in enumerate(_MODES):
            payoff = mean[mode].payoff[-1]
            worst = min(one[mode].payoff[-1] / one["informed"].payoff[-1] for one in contests)
            row += f"{payoff:8.3f}{payoff / informed:7.3f}{worst:6.2f}"
            results[f"{name}, {mode}"] = [round(one[mode].payoff[-1], 4) for one in contests]
            if name in TARGETS:
                share = TARGETS[name][index]
                short |= payoff < (fixed if share is None else share * informed)
        print(row + "  MISSED" * bool(short), flush=True)
        missed |= bool(short)
    return results, missed
