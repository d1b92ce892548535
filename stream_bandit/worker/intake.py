"""Decodes the messages of input partitions, and keeps those that are for a worker's shards."""

import time
from collections.abc import Mapping

import msgspec
from confluent_kafka import Message, murmur2

from stream_bandit.engine.clock import believe, merge_time
from stream_bandit.events.decoding import Decoders
from stream_bandit.events.inputs import Feedback, Record, Refusal
from stream_bandit.events.outputs import Tally
from stream_bandit.kafka.records import FEEDBACK, Input, Offsets, home_shard
from stream_bandit.settings import Settings
from stream_bandit.worker.lookahead import Lookahead, bears_on_consent
from stream_bandit.worker.merge import InputPartition

MAX_KEY_BYTES = 10_000  # a key is kept only for a dead letter, and must not make one too large
_NEVER = 2**63
_USUAL_OUTCOMES = frozenset({"shown", "skipped", "accepted"})


class _Outcome(msgspec.Struct, gc=False):
    outcome: str


_read_outcome = msgspec.json.Decoder(_Outcome).decode


class Intake:
    """A user's shard follows from the id in the event, never from the record's key."""

    def __init__(self, settings: Settings, shard_count: int, first: Offsets | None = None) -> None:
        """`first` is the layout's: where the service began, or took over from format 1."""
        self._first = first or Offsets({}, [])
        self._topic, self.shard_count = settings.topic, shard_count
        self.decoders = Decoders(settings)
        self._quiet = Decoders(settings)  # for what is read twice, and must be counted once
        self.tally = Tally()  # the caller takes this

    def partition(self, input: Input, topic_id: str, start: int) -> InputPartition:
        partition = InputPartition(input, start)
        if self._first.topic_ids.get(input[0]) == topic_id:
            partition.refused_before = dict(self._first.positions).get(input, 0)
        return partition

    def home(self, partition: InputPartition) -> int:
        return home_shard(partition.input, self.shard_count)

    def read(
        self,
        partition: InputPartition,
        messages: list[Message],
        wanted_from: Mapping[int, int],
        lookahead: Lookahead,
    ) -> None:
        """Queue the records for each shard of `wanted_from`, from the offset that it gives."""
        (role, number), home, count = partition.input, self.home(partition), self.shard_count
        decoders = self.decoders if home in wanted_from else self._quiet
        decode = decoders.feedback if role == FEEDBACK else decoders.arrival
        topic, headers, wall = self._topic(role), decoders.wants_headers, time.time()
        first = [wanted_from.get(shard, _NEVER) for shard in range(count)]
        records, latest, stray = [], partition.time, -1
        for message in messages:
            value, offset = message.value(), message.offset() or 0
            event, ts = decode(value, message.headers()) if headers else decode(value)
            user, written = event.user_id.encode(), message.timestamp()[1] / 1000
            shard = murmur2(user, count) if user else home
            if shard != home:
                stray = offset
            if offset < first[shard] or (not user and offset < partition.refused_before):
                latest = max(latest, min(written if ts is None else ts, written, wall))
                continue
            record = Record(
                event, user, ts, written, topic, number, offset, None, value, 0.0, shard
            )
            if key := message.key():
                record.key = key[:MAX_KEY_BYTES]
            if ts is None or not ts <= written <= wall:
                ts = believe(record, wall, self.tally)
            if type(event) is Feedback and (type(ts) is not float or event.message_id is None):
                ts = merge_time(record, ts)
            if ts > latest and type(event) is not Refusal:  # whose time means nothing
                latest = float(ts)
            record.order = latest
            records.append(record)
        if role == FEEDBACK:
            for record in records:
                if bears_on_consent(record.event):
                    lookahead.add(record)
        partition.queue += records
        partition.time, partition.position = latest, (messages[-1].offset() or 0) + 1
        _note_scanned(partition, partition.position, latest, stray)

    def scan(
        self,
        partition: InputPartition,
        messages: list[Message],
        wanted_from: Mapping[int, int],
        lookahead: Lookahead,
    ) -> None:
        """Look ahead: keep only what bears on consent, and what a watermark needs."""
        (role, number), home, count = partition.input, self.home(partition), self.shard_count
        decode = self._quiet.feedback if role == FEEDBACK else self._quiet.arrival
        wall, end, latest, stray = time.time(), (messages[-1].offset() or 0) + 1, 0.0, -1
        if len(wanted_from) == count:  # with no other worker, nobody needs a watermark
            messages, stray = [m for m in messages if not _is_usual(m.value())], end - 1
        for message in messages:
            event, ts = decode(message.value(), message.headers())
            user, offset = event.user_id.encode(), message.offset() or 0
            written = message.timestamp()[1] / 1000
            shard = murmur2(user, count) if user else home
            stray = stray if shard == home else max(stray, offset)
            latest = max(latest, min(written if ts is None else ts, written, wall))
            if offset >= wanted_from.get(shard, _NEVER) and bears_on_consent(event):
                record = Record(
                    event, user, ts, written, self._topic(role), number, offset, None, None
                )
                believe(record, wall, Tally())
                lookahead.add(record)
        _note_scanned(partition, end, latest, stray)


def _note_scanned(partition: InputPartition, end: int, latest: float, stray: int) -> None:
    partition.scanned = max(partition.scanned, end)
    partition.scanned_time = max(partition.scanned_time, latest)
    partition.home_since = max(partition.home_since, stray + 1)


def _is_usual(value: bytes | None) -> bool:
    try:
        return _read_outcome(value or b"").outcome in _USUAL_OUTCOMES
    except (ValueError, RecursionError):
        return False
