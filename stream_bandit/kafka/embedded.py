"""librdkafka's built-in cluster: the Kafka protocol on loopback, with nothing to install.

It suits a demo and proves nothing about durability. It lives in this process's memory, shows
aborted transactions to every reader, stores no offset sent in a transaction, and keeps only the
newest 5 MiB of each partition.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from confluent_kafka import Producer

PARTITIONS = 4  # the cluster's own choice, for every topic
_TIMEOUT = 10


@contextmanager
def embedded_cluster(topics: Iterable[str]) -> Iterator[str]:
    """Run a one-broker cluster that holds `topics`, and yield its bootstrap address."""
    # The cluster belongs to this client, and ends with it.
    with Producer({"test.mock.num.brokers": 1, "log_level": 3}) as host:
        for topic in topics:
            # It has no CreateTopics, but makes any topic that a producer asks about.
            host.list_topics(topic, timeout=_TIMEOUT)
        (broker,) = host.list_topics(timeout=_TIMEOUT).brokers.values()
        yield f"{broker.host}:{broker.port}"
