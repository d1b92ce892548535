"""One set of Kafka clients and all that was built on it. After a failure, all of it goes."""

from contextlib import ExitStack

from stream_bandit.kafka.clients import Connection
from stream_bandit.kafka.membership import Membership
from stream_bandit.kafka.publisher import Publisher
from stream_bandit.kafka.store import Store

_WRITTEN = ("sequences", "journeys", "dead_letters", "state", "model", "reroute")


class Session:
    def __init__(self, connection: Connection, name: str, cleanup: ExitStack) -> None:
        self.connection = connection
        self.admin = connection.admin()
        self.publisher = Publisher(connection, name, _WRITTEN)
        self.store = Store(connection, self.admin)
        cleanup.callback(self.store.close)
        self.membership = Membership(connection)
        cleanup.callback(self.membership.consumer.close)
