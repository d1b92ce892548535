"""Reads the model and the users out of a cluster, and writes them into an empty one."""

import uuid
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import msgspec
from confluent_kafka import ConsumerGroupState, murmur2

from stream_bandit.cluster.lookup import explained, has_topic, latest_records
from stream_bandit.cluster.pending import pending_feedback
from stream_bandit.cluster.positions import halt_cause, read_positions
from stream_bandit.cluster.switch import read_switch, write_switch
from stream_bandit.cluster.topics import create_topics, ensure_topics
from stream_bandit.cluster.unapplied import Unapplied
from stream_bandit.cluster.users import with_stored_ids
from stream_bandit.errors import UserError
from stream_bandit.events.outputs import Switch, to_json
from stream_bandit.journeys.records import APART, ERASED, placement, read_user
from stream_bandit.kafka.clients import Connection
from stream_bandit.kafka.limits import SizeLimits
from stream_bandit.kafka.publisher import Publisher
from stream_bandit.kafka.reader import TIMEOUT, read_topic
from stream_bandit.kafka.records import (
    CHECKPOINT_KEY,
    FORMAT,
    LAYOUT_KEY,
    Layout,
    Offsets,
    encode,
    load_shares,
)
from stream_bandit.local.model_file import Counts, ModelFile, write_model
from stream_bandit.local.sorter import Sorter
from stream_bandit.model.learner import Learner
from stream_bandit.monitoring.progress import counted


def load_model(connection: Connection, learner: Learner) -> Learner:
    """Fill `learner` with all that the workers have committed."""
    load_shares(learner, latest_records(connection, "model").items())
    return learner


def export_model(
    connection: Connection, learner: Learner, path: Path, note: Callable[[str], None]
) -> Counts:
    """`note` is told of what the file lacks."""
    connection = with_stored_ids(connection)
    # This comes before the state is read, so that no event falls between the two.
    (unapplied, offsets), pause = _unapplied(connection, note), _pause(connection, note)
    stored = Sorter[bytes | None]()
    records = counted(read_topic(connection, connection.settings.topic("state")), "Reading state")
    stored.add((record.key() or b"", record.value()) for record in records)
    users = ((key, value) for key, value in stored.latest() if value and key != CHECKPOINT_KEY)
    user_ids = connection.settings.user_ids
    return write_model(
        path,
        learner,
        users=unapplied.onto(users),
        user_ids=user_ids,
        pause=pause,
        offsets=msgspec.Raw(to_json(offsets)),
    )


def _unapplied(
    connection: Connection, note: Callable[[str], None]
) -> tuple[Unapplied, Offsets | None]:
    own = Connection(connection.settings)  # a refusal would stay with it
    try:
        positions = read_positions(own)
        if cause := halt_cause(own, positions):
            note(f"the service is halted, and the file may lack unsubscribes: {cause}")
        pending = pending_feedback(own, positions, range(len(positions.shards)))
        return Unapplied(pending, connection.settings), positions.feedback_applied()
    except UserError as error:
        note(f"the file lacks any unsubscribe that the workers have yet to apply: {error}")
        return Unapplied((), connection.settings), None


def _pause(connection: Connection, note: Callable[[str], None]) -> Switch | None:
    own = Connection(connection.settings)
    try:
        switch = read_switch(own) if has_topic(own, "control") else None
    except UserError as error:
        if connection.settings.send_every:
            raise
        note(f"if the service is paced and paused, the file does not say so: {error}")
        return None
    return switch if switch and switch.paused else None


def import_model(connection: Connection, model: ModelFile) -> Counts:
    """All or nothing, and only where no worker has run or is running."""
    settings, users = connection.settings, model.users(connection.settings)
    try:
        imported = msgspec.json.decode(model.offsets, type=Offsets | None) or Offsets({}, [])
    except ValueError as error:
        raise UserError(f"the model file's offsets cannot be read: {error}") from None
    connection.require_reachable()
    with explained(connection, "import"):
        if _has_workers(connection):
            raise UserError(f"workers of {settings.group} are running; stop them, then import")
        shards = ensure_topics(connection)["state"]
        for role in ("model", "state"):
            if any(True for _ in read_topic(connection, settings.topic(role))):
                raise UserError(
                    f"{settings.topic(role)} is not empty, and an import never overwrites; "
                    "use another --topic-prefix"
                )
        if model.pause and model.pause.paused:  # first, so that no failure leaves sends unpaused
            if not has_topic(connection, "control"):
                create_topics(connection, connection.admin(), {"control": 1})
            write_switch(connection, paused=True, reason=model.pause.reason)
        name = f"{settings.group}.import-{uuid.uuid4().hex[:12]}"
        limits = SizeLimits(connection, ("state", "model"))
        publisher = Publisher(connection, name, limits, timeout_ms=600_000)
        shares = {key.encode(): record for key, record in model.evidence.items()}
        shares[LAYOUT_KEY] = encode(Layout(FORMAT, shards, settings.user_ids, imported=imported))
        suppressed = 0
        with publisher.transaction():
            publisher.send("model", shares.items())
            users = counted(users, "Importing users")
            while some := list(islice(users, 1000)):
                suppressed += sum(read_user(record).is_suppressed() for _, record in some)
                for user in some:
                    publisher.send("state", [user], _shard_of(*user, shards))
    return Counts(len(model.messages), suppressed)


def _shard_of(key: bytes, record: bytes, shards: int) -> int:
    if key.startswith(ERASED):
        return placement(key, record) % shards
    return murmur2(key.partition(APART)[0], shards)  # the same as `placement`, and far faster


def _has_workers(connection: Connection) -> bool:
    # Not `describe_consumer_groups`, which can abort the process when a connection drops.
    admin = connection.admin()
    groups = admin.list_consumer_groups(request_timeout=TIMEOUT).result().valid
    idle = (ConsumerGroupState.EMPTY, ConsumerGroupState.DEAD)
    return any(g.group_id == connection.settings.group and g.state not in idle for g in groups)
