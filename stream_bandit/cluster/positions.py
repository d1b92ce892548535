"""How far each shard has come in the inputs, read from Kafka whether workers run or not."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import msgspec

from stream_bandit.cluster.layout import first_offsets
from stream_bandit.cluster.lookup import explained, group_offsets, latest_records
from stream_bandit.cluster.topics import compacted_feedback
from stream_bandit.errors import UserError
from stream_bandit.kafka import records
from stream_bandit.kafka.clients import Connection
from stream_bandit.kafka.reader import end_offsets, read_topic, topic_places
from stream_bandit.kafka.records import FEEDBACK, INPUTS, AcceptedLoss, Checkpoint, Input, Offsets
from stream_bandit.worker import loss
from stream_bandit.worker.end_offsets import EndOffsets, Snapshot


@dataclass
class ShardPosition:
    """Where a worker that took this shard over now would go on."""

    topic_ids: dict[str, str]
    positions: dict[Input, int]
    has_committed: bool


@dataclass
class Positions:
    shards: list[ShardPosition]
    inputs: Snapshot
    starts: dict[Input, int]  # the earliest offsets that retention has left
    accepted_loss: AcceptedLoss | None
    halt: records.Halt | None

    def losses(self, role: str) -> list[str]:
        """What was lost of one input, unless an operator has accepted that."""
        return sorted(
            {
                one.cause
                for shard in self.shards
                for one in loss.losses(shard, self.inputs, self.starts, ())
                if one.role == role and not loss.is_accepted(one, self.inputs, self.accepted_loss)
            }
        )

    def next_offset(self, shard: int, input: Input) -> int:
        """The first that the shard has yet to apply, of those that the input still holds."""
        own, start = self.shards[shard], self.starts.get(input, 0)
        at = own.positions.get(input, 0)
        is_same_topic = own.topic_ids.get(input[0]) == self.inputs.topic_ids[input[0]]
        return at if is_same_topic and start <= at <= self.inputs.ends[input] else start

    def feedback_applied(self) -> Offsets:
        """Every shard has applied the feedback before these offsets."""
        shards, inputs = range(len(self.shards)), [i for i in self.inputs.ends if i[0] == FEEDBACK]
        positions = [(i, min(self.next_offset(shard, i) for shard in shards)) for i in inputs]
        return Offsets({FEEDBACK: self.inputs.topic_ids[FEEDBACK]}, positions)

    def lag(self) -> dict[str, int]:
        lag = dict.fromkeys(INPUTS, 0)
        for input, end in self.inputs.ends.items():
            lag[input[0]] += end - self.next_offset(
                records.home_shard(input, len(self.shards)), input
            )
        return lag


def read_positions(connection: Connection) -> Positions:
    """The state and model topics and both inputs must exist."""
    settings, admin = connection.settings, connection.admin()
    # The inputs are wanted alone: a service that is about to be paced has no control topic yet.
    inputs = EndOffsets(Connection(msgspec.structs.replace(settings, send_every=None)), admin)
    with explained(connection, "read the workers' offsets"):
        # Starts, then checkpoints, then ends: in this order, running workers cannot fake a loss.
        _renew(inputs)
        starts = inputs.starts()
        count = len(topic_places(admin, settings.topic("state")))
        checkpoints = read_checkpoints(connection, range(count))
        model = latest_records(connection, "model", wait=False)
        layout, accepted = model.get(records.LAYOUT_KEY), model.get(records.ACCEPTED_LOSS_KEY)
        stored = records.read_layout(layout) if layout else None
        first = (stored and stored.starts) or first_offsets(
            stored, inputs.latest.topic_ids, starts, _committed(connection, starts)
        )
        _renew(inputs)
    shards = []
    for number in range(count):
        checkpoint = checkpoints.get(number, Checkpoint())
        offsets = checkpoint.offsets or first
        shards.append(
            ShardPosition(offsets.topic_ids, dict(offsets.positions), number in checkpoints)
        )
    return Positions(
        shards,
        inputs.latest,
        starts,
        records.read_accepted_loss(accepted) if accepted else None,
        records.read_halt(halt) if (halt := model.get(records.HALT_KEY)) else None,
    )


def halt_cause(connection: Connection, positions: Positions) -> str:
    """Why a worker that started now would not serve, if feedback may have been lost."""
    if positions.halt and positions.halt.stands(positions.accepted_loss):
        return positions.halt.cause
    compacted = compacted_feedback(connection, connection.admin())
    return compacted or next(iter(positions.losses(FEEDBACK)), "")


def read_checkpoints(connection: Connection, shards: Iterable[int]) -> dict[int, Checkpoint]:
    """The last of each shard that has one. It ends each transaction, so the search runs back."""
    topic, found, span = connection.settings.topic("state"), dict[int, Checkpoint](), 16
    admin, places = connection.admin(), [(topic, number) for number in shards]
    ends = end_offsets(admin, places, committed=True)
    wanted = {number: end for (_, number), end in ends.items() if end}
    # With no transaction open, a last record that is no checkpoint is the last of an import.
    at_rest = {
        at[1] for at, _ in ends.items() & end_offsets(admin, places, committed=False).items()
    }
    while wanted:
        starts, seen = {number: max(end - span, 0) for number, end in wanted.items()}, set[int]()
        for record in read_topic(connection, topic, starts, wait=False):
            seen.add(number := record.partition() or 0)
            if record.key() == records.CHECKPOINT_KEY and (value := record.value()):
                found[number] = records.read_checkpoint(value)
        done = found.keys() | (seen & at_rest)
        wanted = {n: end for n, end in wanted.items() if starts[n] and n not in done}
        span *= 64
    return found


def _committed(connection: Connection, starts: Mapping[Input, int]) -> dict[Input, int]:
    places = {(connection.settings.topic(role), n): (role, n) for role, n in starts}
    return {places[place]: at for place, at in group_offsets(connection, places).items()}


def _renew(inputs: EndOffsets) -> None:
    if not inputs.renew():
        raise UserError("cannot read where the arrivals and feedback topics end")
