"""How a backlog is cut into transactions, on real Kafka and a clock that only the engine moves."""

import time
from types import SimpleNamespace

import pytest

from stream_bandit.catalog_watch import CatalogWatch
from stream_bandit.engine.engine import Engine
from stream_bandit.kafka import term
from stream_bandit.kafka.worker import Worker
from stream_bandit.monitoring.health import Health
from stream_bandit.monitoring.metrics import Metrics
from tests.support.events import T0, arrival
from tests.support.service import Service

USERS = 300


@pytest.mark.parametrize(("seconds_a_slice", "most_slices"), [(0.125, 3), (6.0, 1)])
def test_a_transaction_takes_only_the_slices_that_it_has_time_for(
    tmp_path, kafka, prefix, monkeypatch, seconds_a_slice, most_slices
):
    service = Service(tmp_path, kafka, prefix, commit_interval=0, partitions=1).create()
    service.send([arrival(at=time.time() - T0, user=user) for user in range(USERS)])
    slices, process = [], Engine.process  # each slice's output, which is one a transaction

    def timed_process(engine, *arguments, **options):
        slices.append(process(engine, *arguments, **options))

    def answered():
        return sum({id(output): output.tally.arrivals for output in slices}.values()) == USERS

    clock = SimpleNamespace(time=time.time, monotonic=lambda: len(slices) * seconds_a_slice)
    monkeypatch.setattr(Engine, "process", timed_process)
    monkeypatch.setattr(term, "time", clock)
    monkeypatch.setattr(term, "SLICE", 10)
    metrics, deadline = Metrics(), time.monotonic() + 60
    catalog = CatalogWatch(service.catalog, metrics)
    Worker(
        service.connection,
        catalog,
        metrics,
        Health(),
        lambda: answered() or time.monotonic() > deadline,
    ).run()

    service.answers(USERS)
    assert max(sum(other is output for other in slices) for output in slices) == most_slices
