"""One chaos run: traffic through real workers, faults while it flows, and then the check."""

import random
import time
from contextlib import ExitStack, closing
from typing import NamedTuple

from confluent_kafka.admin import AdminClient

from tests.chaos import records
from tests.chaos.checker import Checker
from tests.chaos.faults import Faults, wait_for
from tests.chaos.fleet import Fleet
from tests.chaos.pipeline import Pipeline

BROKER_PROPERTIES = {"log.cleaner.backoff.ms": 250}
PUBLIC_TOPICS = ("arrivals", "feedback", "sequences", "journeys", "dead-letters")
# Every ten faults hold all kinds, in a seeded order.
ROUND = (
    "kill", "kill", "freeze", "freeze_anywhere", "doze", "join_and_leave", "leave_and_join",
    "restore_compacted", "restart_broker", "kill_broker",
)  # fmt: skip
OVERLAP = 0.3  # the share of faults that are followed by the next before the service is over them
NEEDS_CALM = ("restore_compacted", "restart_broker", "kill_broker")


class Plan(NamedTuple):
    faults: list[str]  # methods of Faults
    journeys: int  # at least
    journeys_a_second: float
    seed: int = 0
    workers: int = 3
    module: str = "stream_bandit"


def draw_faults(count, seed):
    rng = random.Random(seed)
    rounds = range(0, count, len(ROUND))
    return [fault for _ in rounds for fault in rng.sample(ROUND, len(ROUND))][:count]


def run(plan, broker, directory, prefix):
    """Returns the run's figures. Raises ServiceFault if a worker crashes or the service hangs."""
    began, servers = time.monotonic(), broker.bootstrap_servers
    admin = AdminClient(records.CLIENT | {"bootstrap.servers": servers})

    def say(step):
        print(
            f"{time.monotonic() - began:5.0f} s {pipeline.arrivals:9,} journeys  {step}", flush=True
        )

    with ExitStack() as cleanup:
        fleet = cleanup.enter_context(closing(Fleet(directory, servers, prefix, plan.module)))
        for _ in range(plan.workers):
            fleet.start()
        wait_for("the workers", fleet.is_ready, fleet)
        # A first record that finds a new partition leaderless can stay in its producer for good.
        wait_for(
            "leaders", lambda: all(records.ends(admin, prefix + t) for t in PUBLIC_TOPICS), fleet
        )
        pipeline = Pipeline(servers, prefix, plan.seed, plan.journeys_a_second)
        pipeline.start()
        cleanup.callback(pipeline.stop)
        rng = random.Random(plan.seed)
        faults = Faults(broker, admin, prefix, fleet, pipeline, rng)
        for number, fault in enumerate(plan.faults):
            if number and rng.random() < OVERLAP and fault not in NEEDS_CALM:
                time.sleep(rng.uniform(0, 3))
            else:
                faults.await_recovery()
            say(fault)
            getattr(faults, fault)()
        faults.await_recovery()
        while pipeline.arrivals < plan.journeys and pipeline.is_alive():
            faults.await_recovery()
        say("finishing the journeys")
        pipeline.close()
        wait_for("the last sequences", lambda: not pipeline.is_alive(), fleet)
        if pipeline.failure:
            raise pipeline.failure
        fleet.stop(*fleet.workers)
        model = fleet.export()

    say("checking")
    topics = {topic: _read_all(admin, servers, prefix + topic) for topic in PUBLIC_TOPICS}
    checker = Checker(topics, pipeline.acknowledged, model)
    for kind, lines in checker.findings.items():
        for line in list(dict.fromkeys(lines))[:10]:
            print(f"{kind}: {line}")
    return {
        "journeys": len(checker.journeys),
        "faults": len(plan.faults),
        **{kind: len(lines) for kind, lines in checker.findings.items()},
        "feedback": len(topics["feedback"]),
        "suppressed": sum(j.reason == "suppressed" for j in checker.journeys.values()),
        "dead_letters": len(topics["dead-letters"]),
        "mid_transaction": faults.mid_transaction,
        "seed": plan.seed,
        "seconds": round(time.monotonic() - began),
    }


def _read_all(admin, servers, topic):
    spans = {partition: range(end) for partition, end in records.ends(admin, topic).items()}
    return records.read(servers, topic, spans)
