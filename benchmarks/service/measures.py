"""The measurements that need Kafka. Each returns its figures by name."""

import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

from stream_bandit.kafka.reader import READER, Tail
from stream_bandit.lab.worlds import World, make_world
from stream_bandit.model.features import Range

from .contenders import Arena, Service, floor, quix
from .latency import latencies
from .traffic import Traffic

WAVE = 100_000  # arrivals
LATENCY_SECONDS = 5
Figures = dict[str, float]


def world(messages: int = 30, columns: int = 3) -> World:
    """The paper's contextual world. Columns past its three carry no signal."""
    base, more = make_world("contextual", 0, messages), ((0, 0), (0, columns - 3))
    features = {f"x{n + 1}": Range(0, 1) for n in range(columns)}
    accept, abandon = np.pad(base.accept, more), np.pad(base.abandon, more)
    return replace(base, accept=accept, abandon=abandon, features=features)


def race(servers: str, folder: Path, runs: int) -> Figures:
    """Throughput beside the floor and Quix Streams, then latency beside the floor."""
    arena = Arena(servers, folder / "race", world(), log_level="warning")
    traffic = Traffic(arena)
    with Service(arena) as service, floor(arena) as bare:
        with quix(arena) as peer:
            rates = {"service": [], "floor": [], "quix": []}
            for run in range(-1, runs):  # the first wave is arrivals alone, and warms all up
                count = traffic.fill(traffic.wave(WAVE))
                for name, contender in zip(rates, (service, bare, peer), strict=True):
                    seconds = contender.catch_up()
                    rates[name] += [count / seconds] * (run >= 0)
        figures = {f"{name}_events_per_second": median(of) for name, of in rates.items()}
        for name in ("floor", "quix"):
            figures[f"vs_{name}"] = median(np.divide(rates["service"], rates[name]))
        figures["events_per_journey"] = count / WAVE

        half = figures["service_events_per_second"] / 2
        arrivals = int(half * LATENCY_SECONDS / figures["events_per_journey"])
        traffic.fill(traffic.wave(arrivals))
        p99 = {"service": [], "floor": []}
        shares = arena.ends("model")
        for _ in range(runs):
            for name, contender in zip(p99, (service, bare), strict=True):
                for each in (service, bare):
                    each.catch_up()
                found = latencies(contender, traffic.wave(arrivals, stamped=False), half)
                p99[name].append(float(np.quantile(found, 0.99)))
        figures |= {f"{name}_p99_seconds": median(of) for name, of in p99.items()}
        figures["p99_vs_floor"] = median(np.divide(p99["service"], p99["floor"]))
        service.catch_up()
        _require_all_joined(service)
        return figures | _model_traffic(arena, shares) | _idle(service, traffic)


def _require_all_joined(service: Service) -> None:
    with service.running():
        for name in ("dead_letters_total", "early_feedback_total", "repeated_events_total"):
            if service.metric(name):
                raise RuntimeError(f"the traffic did not join: {name} is {service.metric(name)}")


def _model_traffic(arena: Arena, starts: dict) -> Figures:
    """A record's key comes once in a transaction, so the commonest key counts them."""
    tail, ends = Tail(arena.connection.consumer(READER), starts), arena.ends("model")
    records = []
    while not tail.reached(ends):
        records += tail.read(0.1)
    commits = max(Counter(record.key() for record in records).values())
    return {"model_bytes_per_commit": sum(map(len, records)) / commits}


def _idle(service: Service, traffic: Traffic) -> Figures:
    found = latencies(service, traffic.wave(20, reactions=False, stamped=False), rate=3)
    with service.running():
        before = service.cpu_seconds()
        time.sleep(10)
        return {
            "idle_answer_seconds": median(found),
            "idle_share_of_a_core": (service.cpu_seconds() - before) / 10,
        }


def open_journeys(servers: str, folder: Path, runs: int) -> Figures:
    """Throughput, memory and restore time at 100,000 open journeys and at a million."""
    figures = {}
    for count in (100_000, 1_000_000):
        arena = Arena(servers, folder / f"open{count}", world(), log_level="warning")
        traffic = Traffic(arena)
        with Service(arena) as service:
            _warm_up(service, traffic)
            empty = service.resident_bytes()
            for _ in range(count // WAVE):
                traffic.fill(traffic.wave(WAVE, reactions=False))
                service.catch_up()
            figures[f"resident_bytes_at_{count}"] = service.resident_bytes()
            figures["bytes_per_journey"] = (service.resident_bytes() - empty) / count
            service.stop()
        with Service(arena) as service:
            traffic.fill(traffic.wave(30_000, reactions=False))
            service.catch_up()
            with service.running():
                seconds = service.metric("last_restore_duration_seconds")
            figures[f"restore_seconds_at_{count}"] = seconds
            figures[f"events_per_second_at_{count}"] = _rate(service, traffic, 30_000, runs)
    return figures


def model_sizes(servers: str, folder: Path, runs: int) -> Figures:
    """Throughput by messages and feature columns, with sequences of at most 30."""
    figures = {}
    for messages, columns, wave in (
        (30, 4, 30_000),
        (300, 4, 30_000),
        (10_000, 4, 3_000),
        (30, 40, 30_000),
    ):
        name = f"{messages}_messages_{columns}_columns"
        arena = Arena(
            servers, folder / name, world(messages, columns), max_length=30, log_level="warning"
        )
        traffic = Traffic(arena)
        with Service(arena) as service:
            traffic.fill(traffic.wave(wave))
            service.catch_up()
            figures[f"events_per_second_{name}"] = _rate(service, traffic, wave, runs)
    return figures


def _warm_up(service: Service, traffic: Traffic) -> None:
    """So that sequences have their usual length."""
    for _ in range(4):
        traffic.fill(traffic.wave(2_000))
        service.catch_up()


def _rate(service: Service, traffic: Traffic, wave: int, runs: int) -> float:
    rate = median(traffic.fill(traffic.wave(wave)) / service.catch_up() for _ in range(runs))
    _require_all_joined(service)
    return rate
