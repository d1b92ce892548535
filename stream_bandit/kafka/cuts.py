"""Takes cuts of the inputs, and tells from them when the service is caught up and idle."""

import math
import time

import structlog
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from stream_bandit.engine.merge import ARRIVALS, FEEDBACK, Lane
from stream_bandit.kafka.clients import Connection
from stream_bandit.kafka.reader import Place, end_offsets, topic_places

log = structlog.get_logger()

TIMEOUT = 2.0  # seconds
STALE_AFTER = 1.0
# A pause this long in all inputs is taken for the present, not for a gap in a replay.
IDLE_UNTIL_PRESENT = 10.0


class Cuts:
    def __init__(self, connection: Connection, admin: AdminClient) -> None:
        self._connection, self._admin = connection, admin
        self._arrivals: list[Place] = []
        self._taken = self._listed = -math.inf
        self._idle: tuple[float, float] | None = None  # since when, and the clock then
        self._failing = False
        self.cut: dict[Lane, int] = {}

    def is_stale(self) -> bool:
        return time.monotonic() - self._taken > STALE_AFTER

    def renew(self) -> None:
        """Take a new cut. If Kafka does not answer, the old one stays, and the clock stops."""
        try:
            cut = self._take()
        except KafkaException as error:
            self._connection.raise_refusal(error.args[0])
            if not self._failing:
                log.warning("inputs_unreachable", error=self._connection.describe(error.args[0]))
            self._failing, self._idle = True, None
            return
        if cut != self.cut:
            self._idle = None
        if self.cut and len(cut) != len(self.cut):
            log.warning("input_partitions_changed", before=len(self.cut), now=len(cut))
        self.cut, self._taken, self._failing = cut, time.monotonic(), False

    def _take(self) -> dict[Lane, int]:
        topic = self._connection.settings.topic
        self._admin.poll(0)
        if time.monotonic() - self._listed > STALE_AFTER:
            self._arrivals = topic_places(self._admin, topic(ARRIVALS), TIMEOUT)
            self._listed = time.monotonic()
        # Feedback is asked for second, partitions included, so the cut holds every unsubscribe
        # that was written before any of its arrivals, even one behind an open transaction.
        arrivals = end_offsets(self._admin, self._arrivals, committed=True, timeout=TIMEOUT)
        places = topic_places(self._admin, topic(FEEDBACK), TIMEOUT)
        feedback = end_offsets(self._admin, places, committed=False, timeout=TIMEOUT)
        return {
            (role, partition): end
            for role, ends in ((ARRIVALS, arrivals), (FEEDBACK, feedback))
            for (_, partition), end in ends.items()
        }

    def idle_clock(self, clock: float, wall: float) -> float:
        """Call this when all before the cut is done. Returns where the clock may move."""
        if self._failing:
            return clock
        if self._idle is None:
            self._idle = self._taken, clock
        since, then = self._idle
        idle = self._taken - since  # only a cut proves that nothing has come
        present = wall - (time.monotonic() - self._taken)
        return present if idle >= IDLE_UNTIL_PRESENT else min(then + idle, present)
