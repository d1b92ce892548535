"""Real workers on real Kafka, and a pipeline's view of their topics."""

import json
import subprocess
import sys
import time
import urllib.request

from confluent_kafka import KafkaError
from confluent_kafka.admin import (
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
)
from prometheus_client.parser import text_string_to_metric_families

from stream_bandit.cluster.backup import load_model
from stream_bandit.cluster.topics import ensure_topics, partition_counts
from stream_bandit.engine.engine import new_learner
from stream_bandit.kafka.clients import Connection
from stream_bandit.kafka.reader import read_topic
from stream_bandit.settings import load_settings
from tests.support.broker import free_port
from tests.support.events import CATALOG_CSV, counts_of
from tests.support.stack import until

COMMAND = (sys.executable, "-m", "stream_bandit")
QUICK = {"session.timeout.ms": 6000, "heartbeat.interval.ms": 200}
_NO_COORDINATOR_YET = (
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.NOT_COORDINATOR,
)


def stream_bandit(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


class Service:
    """Its users are offered a, b, c until the model has heard much."""

    def __init__(self, directory, kafka, prefix, *, topics=None, login=None, **settings):
        directory.mkdir(exist_ok=True)
        self.directory, self.config = directory, directory / "settings.toml"
        self.catalog = directory / "catalog.csv"
        self.catalog.write_text(CATALOG_CSV)
        settings = {"catalog": "catalog.csv", "abandonment_cost": 0.5, "policy": "ucb"} | settings
        tables = {"": settings | {"topic_prefix": prefix}, "[topics]": topics or {}}
        tables["[kafka]"] = QUICK | {"bootstrap.servers": kafka} | (login or {})
        self.config.write_text(
            "".join(
                f"{name}\n" + "".join(f'"{k}" = {json.dumps(v)}\n' for k, v in table.items())
                for name, table in tables.items()
            )
        )
        self.settings = load_settings(self.config)
        self.connection = Connection(self.settings)
        self.admin = self.connection.admin()
        self.command = COMMAND
        self.workers = {}  # process -> metrics port

    def create(self, **partitions):
        """Make the topics, some with the given number of partitions."""
        topics = [NewTopic(self.settings.topic(role), count) for role, count in partitions.items()]
        for created in self.admin.create_topics(topics).values() if topics else ():
            created.result()
        ensure_topics(self.connection)
        return self

    def grow(self, count, *roles):
        grown = [NewPartitions(self.settings.topic(role), count) for role in roles]
        for added in self.admin.create_partitions(grown).values():
            added.result()
        until(
            lambda: all(partition_counts(self.connection, self.admin)[r] == count for r in roles),
            "the partitions show",
        )

    def configure(self, role, config):
        """Change a topic's settings, and wait until they show."""
        topic = ConfigResource("topic", self.settings.topic(role))
        for name, value in config.items():
            entry = ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
            topic.add_incremental_config(entry)
        self.admin.incremental_alter_configs([topic])[topic].result()

        def shows():
            found = self.admin.describe_configs([topic])[topic].result()
            return all(found[name].value == str(value) for name, value in config.items())

        until(shows, "the settings show")

    def start(self, count=1, shards=None):
        """Start workers, and wait until they serve. Several begin at the same moment."""
        gate = self._close_gate() if count > 1 else None
        for _ in range(count):
            port = free_port()
            command = [*self.command, "serve", "--config", self.config, "--metrics-port", str(port)]
            with (self.directory / f"{port}.log").open("w") as log:
                self.workers[subprocess.Popen(command, stderr=log)] = port
        if gate is not None:
            until(lambda: self._members() == count, "all have joined")
            gate.abort_transaction(30)
        ports = self.workers.values()
        serving = min(len(ports), shards or len(ports))
        until(lambda: sum(bool(self.samples("shards", p)) for p in ports) == serving, "all serve")
        return self

    def _close_gate(self):
        """A restore waits for an open transaction, and must not read it once it is aborted."""
        gate = self.connection.producer(
            {"transactional.id": f"{self.settings.group}.gate", "transaction.timeout.ms": 120_000}
        )
        gate.init_transactions(30)
        gate.begin_transaction()
        gate.produce(self.settings.topic("model"), b"unreadable", b"gate/aborted")
        gate.flush(30)
        return gate

    def _members(self):
        (group,) = self.admin.describe_consumer_groups([self.settings.group]).values()
        if (error := group.exception()) and error.args[0].code() in _NO_COORDINATOR_YET:
            return 0
        return len(group.result().members)

    def stop(self, *, kill=False):
        workers, self.workers = list(self.workers), {}
        for worker in workers:
            worker.kill() if kill else worker.terminate()
        return [worker.wait(60) for worker in workers]

    def send(self, events, keys="murmur2_random", partition=-1):
        """`keys` names a partitioner, or is None for no keys."""
        config = {"partitioner": keys or "random", "sticky.partitioning.linger.ms": 0}
        with self.connection.producer(config) as producer:
            for event in events:
                role = "arrivals" if event["type"] == "arrival" else "feedback"
                key = keys and str(event["user_id"])
                producer.produce(self.settings.topic(role), json.dumps(event), key, partition)

    def records(self, role):
        return list(read_topic(self.connection, self.settings.topic(role)))

    def await_records(self, role, count):
        until(lambda: len(self.records(role)) >= count, f"{count} {role}")
        return self.records(role)

    def answers(self, count):
        """By user and journey. There must be exactly `count`."""
        answers = [json.loads(r.value()) for r in self.await_records("sequences", count)]
        by_journey = {(answer["user_id"], answer["journey_id"]): answer for answer in answers}
        assert len(by_journey) == len(answers) == count
        return by_journey

    def learner(self):
        return load_model(self.connection, new_learner(self.settings))

    def await_counts(self, expected):
        deadline = time.monotonic() + 60
        while (counts := counts_of(self.learner())) != expected and time.monotonic() < deadline:
            time.sleep(0.2)
        assert counts == expected, counts

    def samples(self, name, port):
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics", timeout=10) as page:
                families = text_string_to_metric_families(page.read().decode())
        except OSError:
            return 0
        samples = (sample for family in families for sample in family.samples)
        return sum(s.value for s in samples if s.name == f"stream_bandit_{name}")

    def metric(self, name):
        return sum(self.samples(name, port) for port in self.workers.values())

    def logged(self, event):
        """The lines of that event in all the workers' logs, oldest first."""
        lines = "\n".join(log.read_text() for log in self.directory.glob("*.log")).splitlines()
        found = [json.loads(line) for line in lines if f'"event": "{event}"' in line]
        return sorted(found, key=lambda line: line["timestamp"])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(kill=True)
        for log in self.directory.glob("*.log"):
            print(log.read_text())
