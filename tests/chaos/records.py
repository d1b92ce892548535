"""Reads topics as any consumer would, with none of the service's code."""

import time
from contextlib import closing
from typing import NamedTuple

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicPartition,
)
from confluent_kafka.admin import OffsetSpec

TIMEOUT = 120  # seconds
CLIENT = {
    "isolation.level": "read_committed",
    "auto.offset.reset": "earliest",
    "fetch.wait.max.ms": 50,
    "fetch.queue.backoff.ms": 10,
    "reconnect.backoff.max.ms": 500,
    "queue.buffering.max.messages": 0,
    "log_level": 0,
}


class Record(NamedTuple):
    topic: str
    partition: int
    offset: int
    written: float  # by its producer's clock, rounded down to the millisecond
    value: bytes | None
    headers: list[tuple[str, bytes]] | None = None


def partitions(client, topic):
    found = client.list_topics(topic, timeout=TIMEOUT).topics[topic]
    return [TopicPartition(topic, number, OFFSET_BEGINNING) for number in found.partitions]


def ends(admin, topic, isolation=IsolationLevel.READ_UNCOMMITTED):
    """By partition. The READ_COMMITTED end is the start of the oldest open transaction."""
    wanted = {
        TopicPartition(topic, at.partition): OffsetSpec.latest() for at in partitions(admin, topic)
    }
    found = admin.list_offsets(wanted, isolation_level=isolation, request_timeout=TIMEOUT)
    return {at.partition: answer.result().offset for at, answer in found.items()}


def read(servers, topic, spans):
    """The committed records within a range of offsets for each partition."""
    settings = {"group.id": "chaos", "enable.auto.commit": False, "enable.partition.eof": True}
    unread = {partition for partition, span in spans.items() if span}
    records, deadline = [], time.monotonic() + TIMEOUT
    with closing(Consumer(CLIENT | settings | {"bootstrap.servers": servers})) as consumer:
        consumer.assign([TopicPartition(topic, number, spans[number].start) for number in unread])
        while unread:
            if time.monotonic() > deadline:
                raise TimeoutError(f"a transaction stays open on {topic}")
            for got in consumer.consume(10_000, 0.05):
                error, partition, offset = got.error(), got.partition(), got.offset()
                if error and error.code() != KafkaError._PARTITION_EOF:
                    raise KafkaException(error)
                if offset >= spans[partition].stop:
                    unread.discard(partition)
                elif not error:
                    written = got.timestamp()[1] / 1000
                    records.append(
                        Record(topic, partition, offset, written, got.value(), got.headers())
                    )
    return records
