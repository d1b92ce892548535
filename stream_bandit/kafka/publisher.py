"""Writes one batch to Kafka as one transaction."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import partial
from typing import Any

import structlog
from confluent_kafka import KafkaError, KafkaException, Message, Producer, TopicPartition

from stream_bandit.events.decoding import RegistryDown
from stream_bandit.events.outputs import DeadLetter, Published
from stream_bandit.kafka.bounded_producer import in_background
from stream_bandit.kafka.clients import Connection
from stream_bandit.kafka.limits import SizeLimits, cut_to_fit, headers_size

log = structlog.get_logger()

ANY_PARTITION = -1  # the partitioner's choice, by key
ATTEMPT_TIMEOUT = 5.0  # seconds
MOST_PATIENCE = 30.0
WATCH_FOR = 10.0  # seconds after an abort in which each record's fate is heard, which is slower
_LARGEST_RECORD = 64 << 20  # more than any is, so that the topic's own limit decides

Item = tuple[bytes | None, bytes | None]  # a key and a value


class Aborted(KafkaException):
    """The transaction is certainly undone, and the publisher can be used again."""


class Publisher:
    """Any KafkaException but `Aborted` leaves the transaction in doubt."""

    def __init__(
        self, connection: Connection, name: str, limits: SizeLimits, timeout_ms: int | None = None
    ) -> None:
        """`name` is the transactional id, which also ends whatever its last holder left open."""
        self._connection, self._topic = connection, connection.settings.topic
        # A dead worker's transaction hides later records from readers until it times out.
        timeout = timeout_ms or connection.settings.kafka.get("transaction.timeout.ms", 10_000)
        self._config = {
            "transactional.id": name,
            "transaction.timeout.ms": timeout,
            "message.max.bytes": _LARGEST_RECORD,
        }
        # Past its timeout a transaction is lost anyway, and waiting would only delay a stop.
        self._patience = min(int(timeout) / 1000, MOST_PATIENCE)
        self.limits, self._watch_until = limits, 0.0
        self._offsets_sent: Future[None] | None = None  # in the open transaction
        limits.update()
        self._producer = self._open()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.limits.update()
        if self.limits.batch_size() != self._batch_size:
            self._producer = self._open()
        self._producer.begin_transaction()
        is_committing, self._offsets_sent = False, None
        try:
            yield
            self.await_offsets()
            is_committing = True
            self._persist(self._producer.commit_transaction)
        except BaseException as error:
            wait([self._offsets_sent] if self._offsets_sent else [])  # librdkafka takes one call
            try:
                self._producer.abort_transaction(ATTEMPT_TIMEOUT)
            except KafkaException as failure:  # then the broker or the id's next holder ends it
                raise (failure if isinstance(error, RegistryDown) else error) from None
            if isinstance(error, KafkaException) and (
                not is_committing or error.args[0].txn_requires_abort()
            ):
                self._connection.raise_refusal(error.args[0])
                self._watch_until = time.monotonic() + WATCH_FOR
                raise Aborted(*error.args) from None
            raise

    def send(self, role: str, items: Iterable[Item], partition: int = ANY_PARTITION) -> None:
        topic, produce = self._topic(role), self._producer.produce
        if time.monotonic() < self._watch_until:
            produce = partial(produce, on_delivery=self._note_refusal)
        for key, value in items:
            try:
                produce(topic, value, key, partition)
            except BufferError:
                self._send_one(topic, value, key, partition)

    def send_outputs(self, role: str, records: list[Published]) -> list[DeadLetter]:
        """Send those that fit their topic. Returns a dead letter for each of the others."""
        room, topic = self.limits.room(role), self._topic(role)
        fitting = [record for record in records if len(record[0]) + len(record[1]) <= room]
        self.send(role, fitting)
        if len(fitting) == len(records):
            return []
        detail = f"{topic} takes records of {room:,} bytes at most; raise its max.message.bytes"
        return [
            DeadLetter("over_limit", detail, topic, -1, -1, key, value)
            for key, value in records
            if len(key) + len(value) > room
        ]

    def send_tracked(
        self, role: str, item: Item, partition: int, on_written: Callable[[int], None]
    ) -> None:
        """`on_written` hears the record's offset before the transaction commits."""

        def delivered(error: KafkaError | None, message: Message) -> None:
            if error is None:
                on_written(message.offset() or 0)
            self._note_refusal(error, message)

        key, value = item
        self._send_one(self._topic(role), value, key, partition, on_delivery=delivered)

    def send_dead_letters(self, letters: Iterable[DeadLetter]) -> None:
        topic = self._topic("dead_letters")
        for letter in letters:
            about = {
                "reason": f"{letter.reason}: {letter.detail}",
                "code": letter.reason,
                "topic": letter.topic,
                "partition": str(letter.partition),
                "offset": str(letter.offset),
            }
            headers = {name: text.encode(errors="replace") for name, text in about.items()}
            if fit := cut_to_fit(
                letter.key, letter.value, headers, self.limits.room("dead_letters")
            ):
                size = sum(len(part or b"") for part in fit) + headers_size(headers.items())
                heard = partial(self._note_refusal, size=size)  # a report has no headers
                self._send_one(topic, fit[1], fit[0], headers=headers, on_delivery=heard)
            else:
                log.error(
                    "dead_letter_dropped", advice=f"raise max.message.bytes of {topic}", **about
                )

    def send_offsets(self, offsets: list[TopicPartition], membership: object) -> None:
        """This is also the fence: Kafka refuses it from a worker whose partitions have moved on.

        It returns at once, and the commit waits for Kafka's answer.
        """
        self.await_offsets()
        send = partial(self._producer.send_offsets_to_transaction, offsets, membership)
        self._offsets_sent = in_background(partial(self._persist, send))

    def await_offsets(self) -> None:
        if self._offsets_sent is not None:
            self._offsets_sent.result()

    def _open(self) -> Producer:
        self._batch_size = self.limits.batch_size()
        producer = self._connection.producer(self._config | {"batch.size": self._batch_size})
        self._persist(producer.init_transactions)
        for topic in self.limits.roles:  # or the first record for each would wait for its metadata
            producer.list_topics(topic, timeout=ATTEMPT_TIMEOUT)
        return producer

    def _note_refusal(self, error: KafkaError | None, message: Message, size: int = 0) -> None:
        if error is not None and error.code() == KafkaError.MSG_SIZE_TOO_LARGE:
            size = size or len(message.key() or b"") + len(message)
            self.limits.note_refusal(message.topic() or "", message.partition() or 0, size)

    def _send_one(self, *record: Any, **options: Any) -> None:
        while True:
            try:
                self._producer.produce(*record, **options)
                return
            except BufferError:
                self._producer.poll(0.05)

    def _persist(self, attempt: Callable[[float], object]) -> None:
        deadline = time.monotonic() + self._patience
        while True:
            try:
                attempt(ATTEMPT_TIMEOUT)
                return
            except KafkaException as error:
                self._connection.raise_refusal(error.args[0])
                if not error.args[0].retriable():
                    raise
                if time.monotonic() > deadline:
                    reason = f"Kafka did not answer for {self._patience:.0f} s"
                    raise KafkaException(KafkaError(KafkaError._TIMED_OUT, reason)) from error
