"""A producer whose `send_offsets_to_transaction` keeps to its timeout.

When the broker that coordinates the consumer group leaves the cluster, as each does in a rolling
restart, librdkafka's own can wait on it for ever (librdkafka issue 5511).
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition

GRACE = 1.0  # seconds, so that librdkafka's own timeout comes first where it works


class BoundedProducer(Producer):
    """After the fatal error that a hang becomes, open another. This one can never commit."""

    def send_offsets_to_transaction(
        self, positions: list[TopicPartition], group_metadata: object, timeout: float | None = None
    ) -> None:
        timeout = 30.0 if timeout is None else timeout
        send = partial(super().send_offsets_to_transaction, positions, group_metadata, timeout)
        call_or_abandon(send, timeout + GRACE)


def in_background(call: Callable[[], None]) -> Future[None]:
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            call()
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    # Not an executor's thread, which the interpreter would wait for on its way out.
    threading.Thread(target=run, name="send-offsets", daemon=True).start()
    return outcome


def call_or_abandon(call: Callable[[], None], seconds: float) -> None:
    try:
        in_background(call).result(seconds)
    except TimeoutError:
        reason = f"the group's coordinator did not answer within {seconds:.0f} s"
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, reason, fatal=True)) from None
