"""`make bench`: prints a table and, last, a JSON object. Run it on a quiet Linux machine."""

import argparse
import json
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks import policy_speed
from benchmarks.service import measures
from stream_bandit.monitoring.logs import configure_logging
from tests.support.broker import Broker

ON_KAFKA = {
    "race": measures.race,
    "journeys": measures.open_journeys,
    "sizes": measures.model_sizes,
}
TARGETS = {
    "vs_floor": "at least 0.4",
    "vs_quix": "at least 3",
    "vs_vw": "at least 100",
    "vs_mabwiser": "at least 3",
    "p99_vs_floor": "at most 2",
    "bytes_per_journey": "at most 500",
}


def main() -> None:
    parts = [*ON_KAFKA, "policy"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    configure_logging("warning")
    figures = {}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Broker(folder / "kafka", jvm=("-Xmx1g",)))
        for name, measure in ON_KAFKA.items():
            if name in arguments.only:
                figures |= _shown(measure(broker.bootstrap_servers, folder, arguments.runs))
    if "policy" in arguments.only:
        figures |= _shown(policy_speed.measure()) | _shown(policy_speed.growth())
    print(json.dumps(figures))


def _shown(figures: dict[str, float]) -> dict[str, float]:
    for name, value in figures.items():
        text = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        print(f"{name:<56}{text:>14}  {TARGETS.get(name, '')}".rstrip(), flush=True)
    return figures


if __name__ == "__main__":
    main()
