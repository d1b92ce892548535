"""What keeps a former owner of a shard and the next one apart, on real Kafka."""

from contextlib import ExitStack, closing

import pytest
from confluent_kafka import KafkaException, TopicPartition
from msgspec.structs import replace

from stream_bandit.cluster.topics import ensure_topics
from stream_bandit.engine.engine import new_learner
from stream_bandit.journeys.consent import Consent, Stamp
from stream_bandit.journeys.records import encode_user
from stream_bandit.journeys.user import User
from stream_bandit.kafka.clients import Connection
from stream_bandit.kafka.limits import SizeLimits
from stream_bandit.kafka.publisher import Aborted, Publisher
from stream_bandit.kafka.reader import read_topic
from stream_bandit.settings import Settings
from stream_bandit.store.slots import Slot
from stream_bandit.worker.restore import Restore
from stream_bandit.worker.session import Session
from tests.support.stack import until

LEFT = encode_user(User(consent=Consent([Stamp(1.0)])))


@pytest.fixture
def connection(kafka, prefix):
    client = {
        "bootstrap.servers": kafka,
        "heartbeat.interval.ms": "100",
        "transaction.timeout.ms": "120000",
    }
    connection = Connection(Settings(topic_prefix=prefix, partitions=2, kafka=client))
    ensure_topics(connection)
    return connection


@pytest.fixture
def join(connection):
    """Adds a session to the group, and returns it once each has a shard."""
    sessions = []

    def join():
        name, learner = f"{connection.settings.group}.{len(sessions)}", new_learner(Settings())
        sessions.append(Session(connection, name, learner, cleanup))

        def is_rebalanced():
            for session in sessions:
                session.membership.poll()
            return all(session.membership.shards for session in sessions)

        until(is_rebalanced, "a rebalance")
        return sessions[-1]

    with ExitStack() as cleanup:
        yield join


@pytest.fixture
def slot(connection, tmp_path):
    with closing(Slot(replace(connection.settings, state_dir=str(tmp_path)))) as slot:
        yield slot


def fences(connection):
    return [TopicPartition(connection.settings.topic("reroute"), n, 0) for n in range(2)]


def finish(restore):
    until(lambda: any(restore.step(0.05) for _ in range(20)), "the restore ends")
    users = {key for task in restore.tasks for key, _ in task.store.items()}
    restore.abandon()
    return users


def test_a_rebalance_moves_one_shard_and_its_former_owner_cannot_commit(connection, join):
    former = join()
    proof = former.membership.proof()
    assert join().membership.shards == former.membership.taken_away != former.membership.shards

    def commit():
        with former.publisher.transaction():
            former.publisher.send("sequences", [(b"ann", b"{}")])
            former.publisher.send_offsets(fences(connection), proof)

    with pytest.raises(Aborted, match="ILLEGAL_GENERATION"):
        commit()
    assert list(read_topic(connection, connection.settings.topic("sequences"))) == []


def test_a_worker_that_is_out_of_the_group_has_no_proof(join):
    membership = join().membership
    membership.leave()
    with pytest.raises(KafkaException, match="UNKNOWN_MEMBER_ID"):
        membership.proof()


def test_the_next_owner_waits_while_the_former_may_still_commit(connection, join, slot):
    former = join()
    with former.publisher.transaction():
        former.publisher.send_offsets(fences(connection), former.membership.proof())
        former.publisher.await_offsets()
        heir = join()
        (shard,) = heir.membership.shards
        restore = Restore(heir, slot, {shard})
        assert not any(restore.step(0.05) for _ in range(6))
        assert restore.tasks == []
        former.publisher.send("state", [(b"ann", LEFT)], shard)
    assert finish(restore) == {b"ann"}


def test_a_restore_waits_for_what_an_open_transaction_hides(connection, join, slot):
    session = join()
    stalled = Publisher(
        connection, f"{connection.settings.group}.stalled", SizeLimits(connection, ["state"])
    )
    with stalled.transaction():
        written = []
        stalled.send_tracked("state", (b"ann", LEFT), 0, written.append)
        until(lambda: stalled._producer.flush(1) == 0 and written, "the open record")
        with session.publisher.transaction():
            session.publisher.send("state", [(b"bob", LEFT)], 0)
        restore = Restore(session, slot, {0})
        assert not any(restore.step(0.05) for _ in range(30))
    assert finish(restore) == {b"ann", b"bob"}
