"""Peak memory and time of `stream-bandit model train`, by its source and the number of lines.

python -m benchmarks.train_memory [LINES ...]
"""

import random
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.report_memory import MESSAGES, START, journeys
from benchmarks.usage import usage_of, write_lines


def feedback(count: int) -> Iterator[dict[str, object]]:
    """A month of events, four for each user. One in 500 is an unsubscribe."""
    rng = random.Random(1)
    for line in range(count):
        (outcome,) = rng.choices(["shown", "accepted", "abandoned"], [978, 20, 2])
        yield {
            "user_id": f"user-{line % (count // 4)}",
            "outcome": outcome,
            "message_id": rng.choice(MESSAGES),
            "ts": START.timestamp() + 30 * 86_400 * line / count,
        }


def measure(flag: str, count: int, folder: Path) -> str:
    lines = {"--feedback": feedback, "--journeys": journeys}[flag]
    source = write_lines(folder / "source.jsonl", lines(count))
    usage = usage_of("model", "train", flag, source, "--out", folder / "out.json")
    return f"{flag} {count:>11,} lines  {usage}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for size in map(int, sys.argv[1:] or (100_000, 1_000_000)):
            for flag in ("--feedback", "--journeys"):
                print(measure(flag, size, Path(name)), flush=True)
