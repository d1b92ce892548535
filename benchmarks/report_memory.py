"""Peak memory and time of `stream-bandit report`, by the number of journeys.

python -m benchmarks.report_memory [JOURNEYS ...]
"""

import random
import sys
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import msgspec

from benchmarks.usage import usage_of, write_lines
from stream_bandit.events.outputs import JOURNEY_FORMAT, FinishedJourney

MESSAGES = [f"message-{number}" for number in range(20)]
START = datetime(2026, 1, 1, tzinfo=UTC)


def journeys(count: int) -> Iterator[FinishedJourney]:
    """A month of journeys of up to four messages, one for each user."""
    rng, begun = random.Random(1), [0, 0, 0]
    for user in range(count):
        control, clicks = rng.random() < 0.1, rng.random() < 0.1
        begun[control] += 1
        ts = (START + timedelta(days=30 * user / count)).isoformat()
        yield FinishedJourney(
            format=JOURNEY_FORMAT,
            user_id=f"user-{user}",
            journey_id=f"journey-{user}",
            revision=1,
            ts=ts,
            written=ts,
            group="control" if control else "bandit",
            policy="bayes-ucb",
            reason="planned",
            features=msgspec.Raw(b"{}"),
            messages=rng.sample(MESSAGES, 4),
            results=["skipped"] * rng.randrange(4) + ["accepted"] if clicks else ["skipped"] * 4,
            revenue=2.0 * clicks,
            abandonment_cost=0.0,
            expected_payoff=0.2,
            expected_accept=rng.uniform(0.08, 0.12),
            expected_abandon=0.001,
            series="0",
            number=begun[control],
            begun=tuple(begun),
        )


def measure(count: int, folder: Path) -> str:
    source = write_lines(folder / "journeys.jsonl", journeys(count))
    usage = usage_of("report", "--journeys", source, "--out", folder / "page.html")
    return f"{count:>11,} journeys  {usage}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for size in map(int, sys.argv[1:] or (100_000, 1_000_000)):
            print(measure(size, Path(name)), flush=True)
