"""The `stream-bandit` command with its transactions broken, to show that the checker can fail.

Sequences and journeys leave by a plain producer, ahead of the transaction that should hold them.
"""

import time

from stream_bandit.cli.main import main
from stream_bandit.kafka import session
from stream_bandit.kafka.publisher import Publisher


class LeakyPublisher(Publisher):
    def __init__(self, connection, *arguments, **options):
        super().__init__(connection, *arguments, **options)
        self._plain = connection.producer()

    def send(self, role, items):
        if role not in ("sequences", "journeys"):
            super().send(role, items)
            return
        for _, key, value in items:
            self._plain.produce(self._topic(role), value, key)
        self._plain.flush()

    def send_offsets(self, *arguments):
        time.sleep(0.1)  # so that a fault seldom misses the gap
        super().send_offsets(*arguments)


if __name__ == "__main__":
    session.Publisher = LeakyPublisher
    main()
