"""Runs journeys through three workers on a Kafka broker of its own, under faults, and checks them.

The last line is a JSON object. The status is 0 only if the checker found nothing.
"""

import argparse
import gc
import json
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from tests.chaos.checker import KINDS
from tests.chaos.fleet import ServiceFault
from tests.chaos.run import BROKER_PROPERTIES, Plan, draw_faults, run
from tests.support.broker import Broker, why_unavailable

SECONDS_A_FAULT = 8  # roughly, to spread the journeys over the faults


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--journeys", type=int, default=200_000, help="at least this many")
    parser.add_argument("--faults", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sabotage", action="store_true", help="break the workers' transactions")
    given = parser.parse_args()
    if reason := why_unavailable():
        sys.exit(reason)
    plan = Plan(
        draw_faults(given.faults, given.seed),
        given.journeys,
        max(given.journeys / (max(given.faults, 5) * SECONDS_A_FAULT), 100),
        given.seed,
        module="tests.chaos.sabotage" if given.sabotage else "stream_bandit",
    )
    gc.set_threshold(500_000)  # the checker holds a million records, and makes no cycles
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    directory = Path(tempfile.mkdtemp(prefix="chaos-"))
    print(f"Logs and Kafka's data are in {directory}, which a clean run removes.", flush=True)
    try:
        with Broker(directory / "kafka", BROKER_PROPERTIES) as broker:
            figures = run(plan, broker, directory, "chaos.")
    except ServiceFault as fault:
        sys.exit(str(fault))
    print(json.dumps(figures))
    if any(figures[kind] for kind in KINDS):
        sys.exit(1)
    shutil.rmtree(directory)


if __name__ == "__main__":
    main()
