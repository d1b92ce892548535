"""What a worker rebuilds from Kafka: its shards from the state topic, and the whole model."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from confluent_kafka import Message
from confluent_kafka.admin import AdminClient

from stream_bandit.engine.merge import Lane
from stream_bandit.engine.shard import Shard
from stream_bandit.errors import UserError
from stream_bandit.kafka.clients import Connection
from stream_bandit.kafka.reader import READER, Tail, end_offsets, topic_places
from stream_bandit.kafka.records import CHECKPOINT_KEY, LAYOUT_KEY, read_checkpoint, read_layout
from stream_bandit.model.learner import Learner


@dataclass(slots=True)
class Replica:
    """A shard as of `position` in its partition of the state topic."""

    shard: Shard
    position: int = 0
    clock: float = 0.0
    applied: dict[Lane, int] = field(default_factory=dict)

    def written(self, offset: int) -> None:
        self.position = offset + 1


class Store:
    """It outlives a rebalance, so neither the model nor a shard that stays is read again."""

    def __init__(self, connection: Connection, admin: AdminClient) -> None:
        self._admin = admin
        self._state, self._model = map(connection.settings.topic, ("state", "model"))
        self._consumer = connection.consumer(READER)
        self._tail = Tail(self._consumer, {})
        self._shares: dict[bytes, bytes | None] = {}  # the model topic, as far as the tail has come
        self.replicas: dict[int, Replica] = {}
        self.shard_count: int | None = None  # as the model topic has it

    def restore(self, shards: Collection[int], learner: Learner) -> Iterator[int]:
        """Catch up on `shards` and fill `learner`, yielding the records read at each step."""
        self.replicas = {n: self.replicas.get(n) or Replica(Shard(n)) for n in shards}
        model = {
            place: self._tail.positions.get(place, 0)
            for place in topic_places(self._admin, self._model)
        }
        starts = {(self._state, n): replica.position for n, replica in self.replicas.items()}
        # The committed end stops at a dead worker's open transaction, and hides what follows.
        ends = end_offsets(self._admin, [*starts, *model], committed=False)
        self._tail = tail = Tail(self._consumer, starts | model)
        while not tail.reached(ends):
            messages = tail.read(0.05)
            for message in messages:
                if message.topic() == self._model:
                    self._shares[message.key() or b""] = message.value()
                else:
                    self._apply(message)
            for number, replica in self.replicas.items():
                replica.position = tail.positions[self._state, number]
            yield len(messages)
        self.shard_count = load_shares(learner, self._shares.items())
        self._tail = Tail(self._consumer, {place: tail.positions[place] for place in model})

    def _apply(self, message: Message) -> None:
        replica, key = self.replicas[message.partition() or 0], message.key() or b""
        if key == CHECKPOINT_KEY:
            checkpoint = read_checkpoint(message.value() or b"")
            replica.clock, replica.applied = checkpoint.clock, dict(checkpoint.applied)
        else:
            replica.shard.restore(key, message.value())

    def follow(self, learner: Learner, own_share: str) -> None:
        """Load what the other workers have learnt since the last call."""
        own = f"{own_share}/".encode()  # the learner is ahead of these
        latest = {message.key() or b"": message.value() for message in self._tail.read(0)}
        self._shares |= latest
        load_shares(learner, (item for item in latest.items() if not item[0].startswith(own)))

    def close(self) -> None:
        self._consumer.close()


def load_shares(learner: Learner, records: Iterable[tuple[bytes, bytes | None]]) -> int | None:
    """Load records of the model topic. Returns the number of shards, if it is among them."""
    shard_count = None
    for key, value in records:
        if value is None:
            continue
        if key == LAYOUT_KEY:
            shard_count = read_layout(value).shards
        else:
            learner.load(key.decode(errors="replace"), value)
    return shard_count


def require_shards(connection: Connection, stored: int | None, found: Iterable[int]) -> None:
    """Raise UserError if partitions were added to the topics that users are placed on."""
    if stored is not None and (count := max(found)) != stored:
        topic = connection.settings.topic
        raise UserError(
            f"users were placed on {stored} partitions, but {topic('state')} or {topic('reroute')} "
            f"now has {count}; suppressed users would not be found (docs/guarantees.md, Growing)"
        )
