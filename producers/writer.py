"""Writes to the service's topics, and fails loudly if Kafka does not take a record."""

from collections.abc import Mapping

from confluent_kafka import KafkaError, KafkaException, Message

from stream_bandit.kafka.clients import Connection

_FLUSH_WAIT = 30.0  # seconds


class Writer:
    """Topics go by role, such as "feedback". A failed write raises KafkaException."""

    def __init__(self, connection: Connection, overrides: Mapping[str, object] | None = None):
        self.producer = connection.producer(
            {
                "on_delivery": self._delivered,
                "delivery.report.only.error": True,
                **(overrides or {}),
            }
        )
        self._topic = connection.settings.topic
        self._failure: KafkaError | None = None

    def write(
        self, role: str, key: str | None, value: bytes, headers: Mapping[str, str] | None = None
    ) -> None:
        topic = self._topic(role)
        while True:
            try:
                self.producer.produce(topic, value, key, headers=[*(headers or {}).items()] or None)
                return
            except BufferError:
                self.check(0.1)

    def check(self, timeout: float = 0) -> None:
        self.producer.poll(timeout)
        if self._failure is not None:
            raise KafkaException(self._failure)

    def flush(self) -> None:
        if left := self.producer.flush(_FLUSH_WAIT):
            reason = f"{left} records were not acknowledged within {_FLUSH_WAIT:.0f} s"
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, reason))
        self.check()

    def _delivered(self, error: KafkaError | None, _record: Message) -> None:
        if error is not None:
            self._failure = error
