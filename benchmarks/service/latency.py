"""Time from an arrival's sending to its sequence's commit, as a `read_committed` reader sees it."""

import time
from collections.abc import Sequence

from stream_bandit.kafka.reader import READER, Tail, end_offsets, topic_places

from .contenders import TIMEOUT, Contender
from .traffic import Event


def latencies(contender: Contender, events: Sequence[Event], rate: float) -> list[float]:
    """Send `events` at `rate` a second. A late send counts from when it was due."""
    arena = contender.arena
    ends = end_offsets(arena.admin, topic_places(arena.admin, contender.sequences), committed=False)
    consumer, producer = arena.connection.consumer(READER), arena.connection.producer()
    tail = Tail(consumer, ends)
    arrivals = arena.settings.topic("arrivals")
    due = {event.key: n / rate for n, event in enumerate(events) if event.topic == arrivals}
    for topic in {event.topic for event in events}:
        producer.list_topics(topic)
    found: list[float] = []
    with contender.running():
        time.sleep(1.5)  # its connections wake up
        sent, began = 0, time.perf_counter()
        while len(found) < len(due) and (now := time.perf_counter() - began) < TIMEOUT:
            until = min(int(now * rate) + 1, len(events))
            for event in events[sent:until]:
                producer.produce(*event)
            sent = until
            producer.poll(0)
            records = tail.read(0.002)
            now = time.perf_counter() - began
            found += [now - due[record.key()] for record in records]
        producer.flush()
    consumer.close()
    return found
