"""The `stream-bandit` command with its transactions broken, to show that the checker can fail.

Its outputs leave by a plain producer, so an abort does not take them back. A fault may
miss the moment, so each worker also aborts once by itself, which a sound worker would survive.
"""

from confluent_kafka import KafkaError, KafkaException

from stream_bandit.cli.main import main
from stream_bandit.kafka.publisher import Publisher
from stream_bandit.worker import session


class LeakyPublisher(Publisher):
    has_aborted = False

    def __init__(self, connection, *arguments, **options):
        super().__init__(connection, *arguments, **options)
        self._plain = connection.producer()

    def send(self, role, items, *partition):
        if role not in ("sequences", "sends", "journeys"):
            super().send(role, items, *partition)
            return
        for key, value in items:
            self._plain.produce(self._topic(role), value, key)
        self._plain.flush()
        if items and not LeakyPublisher.has_aborted:
            LeakyPublisher.has_aborted = True
            raise KafkaException(KafkaError(KafkaError._FAIL, "aborted on purpose"))


if __name__ == "__main__":
    session.Publisher = LeakyPublisher
    main()
