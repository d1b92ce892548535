"""One user's records in a running cluster, and the feedback that erases or suppresses users."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
from confluent_kafka import KafkaError, KafkaException, Message, murmur2

from stream_bandit.cluster.lookup import explained, latest_records, shard_count
from stream_bandit.cluster.pending import pending_feedback
from stream_bandit.cluster.positions import read_positions
from stream_bandit.cluster.workers import running_workers
from stream_bandit.errors import UserError
from stream_bandit.events.inputs import MAX_ID_LENGTH, Record
from stream_bandit.events.outputs import to_json
from stream_bandit.journeys.records import APART, erased_key, read_user
from stream_bandit.journeys.user import User
from stream_bandit.kafka.clients import Connection
from stream_bandit.kafka.reader import read_topic
from stream_bandit.kafka.records import FEEDBACK, LAYOUT_KEY, read_layout
from stream_bandit.monitoring.progress import counted

_WRITE_TIMEOUT = 30.0  # seconds

Written = dict[tuple[int, int], int]  # the last offset, by shard and by partition of the feedback


class StoredUser(NamedTuple):
    id: str
    shard: int
    user: User | None
    apart: list[User]  # each holds one older journey
    hashed: User | None  # what is kept of an erased user
    pending: list[Record]  # feedback that is not yet applied


def with_stored_ids(connection: Connection) -> Connection:
    """One that compares ids as the cluster's users were stored, whatever the settings say."""
    shard_count(connection)
    if (layout := latest_records(connection, "model", wait=False).get(LAYOUT_KEY)) is None:
        return connection
    if (user_ids := read_layout(layout).user_ids) == connection.settings.user_ids:
        return connection
    return Connection(msgspec.structs.replace(connection.settings, user_ids=user_ids))


def find_user(connection: Connection, given: str) -> StoredUser:
    """It reads the user's partition of the state topic, and keeps only their records."""
    id, topic = checked_id(connection, given), connection.settings.topic("state")
    key = id.encode()
    shard, hashed, apart = murmur2(key, shard_count(connection)), erased_key(key), key + APART
    # The positions come first, so that no event falls between them and the state.
    positions, found = read_positions(connection), dict[bytes, bytes | None]()
    for record in counted(read_topic(connection, topic, {shard: 0}), "Reading the user's shard"):
        if (name := record.key() or b"") in (key, hashed) or name.startswith(apart):
            found[name] = record.value()
    users = {name: read_user(value) for name, value in found.items() if value}
    pending = [one for one in pending_feedback(connection, positions, [shard]) if one.user == key]
    own, leaver = users.pop(key, None), users.pop(hashed, None)
    return StoredUser(id, shard, own, list(users.values()), leaver, pending)


def checked_id(connection: Connection, given: str) -> str:
    """As the service compares it."""
    id = connection.settings.user_id(given)
    if not 0 < len(id) <= MAX_ID_LENGTH or id != id.encode(errors="replace").decode():
        raise UserError(f"{given[:60]!r} is no user id: one is 1 to {MAX_ID_LENGTH} characters")
    return id


def write_feedback(connection: Connection, users: Sequence[str], outcome: str) -> Written:
    """One event for each user, with no `ts`: it counts from when it is written."""
    topic, shards = connection.settings.topic(FEEDBACK), shard_count(connection)
    written: Written = {}
    errors: list[KafkaError] = []

    def delivered(error: KafkaError | None, record: Message) -> None:
        if error is not None:
            errors.append(error)
        else:
            place = murmur2(record.key() or b"", shards), record.partition() or 0
            written[place] = record.offset() or 0

    producer = connection.producer({"message.timeout.ms": int(_WRITE_TIMEOUT * 1000)})
    with explained(connection, f"write to {topic} (it is safe to try again)"):
        for user in counted(users, "Writing feedback", len(users)):
            event = to_json({"user_id": user, "outcome": outcome})
            producer.produce(topic, event, user.encode(), on_delivery=delivered)
            while len(producer) > 20_000:
                producer.poll(0.05)
            if errors:
                break
        if producer.flush(_WRITE_TIMEOUT + 5):
            errors.append(KafkaError(KafkaError._TIMED_OUT))
        if errors:
            raise KafkaException(errors[0])
    return written


def await_applied(connection: Connection, written: Written, patience: float) -> str:
    """Returns nothing once the shards have committed those events, or else why they have not."""
    deadline = time.monotonic() + patience
    while written := _unapplied(connection, written):
        workers = running_workers(connection)
        if halted := [worker.halted for worker in workers if worker.halted]:
            return f"the service is halted ({halted[0]})"
        if not workers:
            return "no worker is running"
        if time.monotonic() > deadline:
            return f"the workers have not come to it in {patience:g} s (see `stream-bandit status`)"
        time.sleep(0.2)
    return ""


def _unapplied(connection: Connection, written: Written) -> Written:
    positions = read_positions(connection)
    return {
        (shard, partition): last
        for (shard, partition), last in written.items()
        if positions.next_offset(shard, (FEEDBACK, partition)) <= last
    }
