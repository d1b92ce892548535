"""A worker's place in the consumer group."""

from typing import NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from stream_bandit.kafka.clients import Connection
from stream_bandit.kafka.reader import READER, Place, fetch

TIMEOUT = 2.0  # seconds; while a worker waits, it holds up a rebalance and its own stop
# Small fetches let the lanes advance together, so few decoded records wait for the merge.
_FETCHING = {"max.partition.fetch.bytes": 65_536, "queued.min.messages": 20_000}


class Grant(NamedTuple):
    """The partitions of one generation of the group, and the proof of it for transactions."""

    places: list[Place]
    proof: object


class Membership:
    """Every rebalance takes all partitions away, and `grant` is then another object, or None."""

    def __init__(self, connection: Connection) -> None:
        settings = connection.settings
        self.grant: Grant | None = None
        self.was_lost = False
        self.consumer = connection.consumer(
            READER
            | {name: settings.kafka.get(name, value) for name, value in _FETCHING.items()}
            | {"group.id": settings.group, "topic.metadata.refresh.interval.ms": 3_000}
        )
        self.consumer.subscribe(
            [settings.topic(role) for role in ("arrivals", "feedback", "reroute")],
            on_assign=self._assigned,
            on_revoke=self._revoked,
            on_lost=self._lost,
        )

    def poll(self, most: int, timeout: float) -> list[Message]:
        """Messages of the present grant. Rebalances happen in here, never within a transaction."""
        grant = self.grant
        messages = fetch(self.consumer, most, timeout)
        return messages if self.grant is grant else []

    def committed(self, grant: Grant) -> dict[Place, int | None] | None:
        """None while a former owner's transaction may still commit, or Kafka does not answer."""
        if not grant.places:
            return {}
        try:
            found = self.consumer.committed([TopicPartition(*at) for at in grant.places], TIMEOUT)
        except KafkaException as error:
            if error.args[0].code() == KafkaError._TIMED_OUT:
                return None
            raise
        for at in found:
            if at.error is not None:
                raise KafkaException(at.error)
        return {(at.topic, at.partition): at.offset if at.offset >= 0 else None for at in found}

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        consumer.assign([])  # reading starts after the restore
        # Taken now, the proof names this generation. Taken later, it could name none, which
        # Kafka accepts unchecked.
        places = [(at.topic, at.partition) for at in partitions]
        grant = Grant(places, consumer.consumer_group_metadata())
        # A worker that was expelled while this call waited has no id, and will join again.
        self.grant = grant if consumer.memberid() else None

    def _revoked(self, _consumer: Consumer, _partitions: list[TopicPartition]) -> None:
        self.grant = None

    def _lost(self, _consumer: Consumer, _partitions: list[TopicPartition]) -> None:
        self.grant, self.was_lost = None, True
