"""Payoff on mailing lists, and regret over 100,000 users: `python -m benchmarks.regret [SECTION]`.

Prints a row as each finishes and, last, a JSON object with every seed's figure. Exits 1 if the
default misses a target.
"""

import argparse
import json
import statistics
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import repeat
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks import policy_peers, regret_lists
from benchmarks.regret_variations import VARIATIONS, Run, regret
from stream_bandit.model.policies import POLICIES

FIRST_SEED = 3000  # the default was tuned on other seeds; tune on those below, and report on these
TARGETS = {
    "paper": 230,
    "paper-0.2": 155,
    "paper-0.3": 110,
    "paper-0.5": 65,
    "email": 125,
    "contextual": 350,
}
WORST_OVER_MEAN = 3


class Section(NamedTuple):
    seeds: int
    batch: int  # users between updates
    rows: Callable[[], dict[str, Run]]


def _peer(peer: str, world: str, seed: int, batch: int) -> float:
    return float(policy_peers.ask("regret", peer=peer, world=world, seed=seed, batch=batch))


def _peer_rows(peer: str) -> dict[str, Run]:
    policy_peers.set_up()
    return {f"{peer}, {world}": partial(_peer, peer, world) for world in TARGETS}


def _policy_rows() -> dict[str, Run]:
    return {
        f"{p}, {world}": partial(regret, world, policy=p) for p in POLICIES for world in TARGETS
    }


SECTIONS = {
    "targets": Section(40, 20, lambda: {world: partial(regret, world) for world in TARGETS}),
    "variations": Section(5, 100, lambda: VARIATIONS),
    "policies": Section(3, 200, _policy_rows),
    "mabwiser": Section(3, 200, partial(_peer_rows, "mabwiser")),
    "vw": Section(1, 20, partial(_peer_rows, "vw")),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    known = ["lists", *SECTIONS]
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(known)}; all unless named")
    parser.add_argument("--only", default="", help="run the rows whose names hold this text")
    parser.add_argument("--seeds", type=int, help="how many, in place of the section's own number")
    parser.add_argument("--first-seed", type=int, help="in place of the section's own")
    parser.add_argument("--batch", type=int, help="users between updates")
    parser.add_argument("--jobs", type=int, help="processes; one a core unless given")
    asked = parser.parse_args()
    if unknown := set(asked.sections) - set(known):
        parser.error(f"unknown section: {', '.join(sorted(unknown))}")

    results: dict[str, list[float]] = {}
    missed = False
    names = asked.sections or known
    with ProcessPoolExecutor(asked.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        if "lists" in names:
            seeds = _seeds(asked, regret_lists.FIRST_SEED, regret_lists.SEEDS)
            results, missed = regret_lists.report(pool, seeds, asked.only)
        for section in (SECTIONS[name] for name in names if name in SECTIONS):
            print(f"{'Regret':36}{'seeds':>6}{'mean':>9}{'error':>7}{'worst':>9}")
            seeds = _seeds(asked, FIRST_SEED, section.seeds)
            for name, run in section.rows().items():
                if asked.only in name:
                    regrets = list(pool.map(run, seeds, repeat(asked.batch or section.batch)))
                    results[name] = [round(each, 1) for each in regrets]
                    missed |= _report(name, regrets)
    print(json.dumps(results))
    sys.exit(missed)


def _seeds(asked: argparse.Namespace, first: int, count: int) -> range:
    first = first if asked.first_seed is None else asked.first_seed
    return range(first, first + (asked.seeds or count))


def _report(name: str, regrets: list[float]) -> bool:
    """Print one row, and say whether it misses a target."""
    mean, worst = statistics.mean(regrets), max(regrets)
    error = statistics.stdev(regrets) / len(regrets) ** 0.5 if len(regrets) > 1 else float("nan")
    missed = name in TARGETS and (mean > TARGETS[name] or worst > WORST_OVER_MEAN * mean)
    row = f"{name:36}{len(regrets):6}{mean:9.1f}{error:7.1f}{worst:9.1f}"
    print(row + "  MISSED" * missed, flush=True)
    return missed


if __name__ == "__main__":
    main()
