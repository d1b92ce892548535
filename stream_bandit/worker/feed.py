"""Reads the inputs for some tasks, and hands their records out in order."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from confluent_kafka import Message

from stream_bandit.engine import clock
from stream_bandit.engine.batch import Work
from stream_bandit.events.inputs import Record
from stream_bandit.kafka.clients import Connection
from stream_bandit.kafka.records import FEEDBACK, INPUTS, Input, Watermark, home_shard
from stream_bandit.worker import merge
from stream_bandit.worker.end_offsets import Snapshot
from stream_bandit.worker.fetcher import Fetched, Fetcher
from stream_bandit.worker.intake import Intake
from stream_bandit.worker.lookahead import Lookahead
from stream_bandit.worker.merge import InputPartition
from stream_bandit.worker.peers import PeerPartition
from stream_bandit.worker.task import Task

READ_AHEAD = 48_000  # records that may wait in memory, over all partitions
LEAST_READ_AHEAD = 2_000  # for one partition
SCAN = 20_000  # records looked ahead at a time
# Small fetches let the partitions advance together, so few decoded records wait for the merge.
_READING = {"max.partition.fetch.bytes": 65_536, "queued.min.messages": 20_000}
_SCANNING = {"max.partition.fetch.bytes": 262_144, "queued.min.messages": 2 * SCAN}

Take = Callable[[InputPartition, list[Message], Mapping[int, int], Lookahead], None]


class Slice(NamedTuple):
    work: list[Work]
    strays: int  # records from a partition whose home is another shard
    more: bool  # more could be released at once


class Feed:
    """Tasks that are equally far on share a feed, so each partition is fetched and decoded once."""

    def __init__(self, connection: Connection, intake: Intake, snapshot: Snapshot) -> None:
        self._intake, self._paced = intake, bool(connection.settings.send_every)
        self._reader, self._scanner = Fetcher(connection, _READING), Fetcher(connection, _SCANNING)
        self.topic_ids = snapshot.topic_ids
        self.tasks: dict[int, Task] = {}
        self._partitions: dict[Input, InputPartition] = {}
        self._peers: dict[Input, PeerPartition] = {}
        self._lookahead = Lookahead()
        self._moving: set[Input] = set()  # has had a message since it was assigned
        self._in_use: Snapshot | None = None
        self._idle: tuple[Snapshot, float] | None = None  # since when, and the clock then

    def add(self, tasks: Iterable[Task]) -> None:
        self.tasks |= {task.number: task for task in tasks}
        self.rewind()

    def remove(self, number: int) -> None:
        if self.tasks.pop(number, None) is not None:
            self.rewind()

    def rewind(self) -> None:
        """Forget what was read, and go on from the tasks' own offsets."""
        for fetcher in (self._reader, self._scanner):
            fetcher.assign(set(), lambda _: 0)
        self._partitions, self._peers, self._lookahead, self._idle = {}, {}, Lookahead(), None
        self._in_use = None

    def steer(self, snapshot: Snapshot, watermarks: Mapping[Input, Watermark]) -> None:
        """Choose which partitions to read, which to pause, and in which to look ahead."""
        partitions, now = self._partitions, time.monotonic()
        for input in snapshot.ends.keys() - partitions.keys():
            start = min(task.positions.get(input, 0) for task in self.tasks.values())
            partitions[input] = self._intake.partition(input, self.topic_ids[input[0]], start)
            if self._intake.home(partitions[input]) not in self.tasks:
                self._peers[input] = PeerPartition()
        wanted = partitions.keys() - self._peers.keys()
        for input, peer in self._peers.items():
            watermark = watermarks.get(input)
            if watermark and watermark.topic_id != self.topic_ids[input[0]]:
                watermark = None
            if peer.decide(partitions[input], watermark, snapshot.ends.get(input, 0), now):
                wanted.add(input)
        self._moving &= self._reader.assigned & wanted
        self._reader.assign(wanted, lambda input: partitions[input].position)

        most, paused = max(READ_AHEAD // max(len(wanted), 1), LEAST_READ_AHEAD), self._reader.paused
        ahead = {
            i for i in wanted if len(partitions[i].queue) > (most // 2 if i in paused else most)
        }
        self._reader.pause(ahead)
        # Looking ahead finds unsubscribes for this feed, and makes watermarks for the others.
        worth_it = {i for i in ahead if i[0] == FEEDBACK or (self._peers and i not in self._peers)}
        self._scanner.assign(
            {
                input
                for input in worth_it | (self._scanner.assigned & wanted)
                if partitions[input].scanned < snapshot.ends.get(input, 0)
            },
            lambda input: partitions[input].scanned,
        )

    def read(self, most: int, timeout: float) -> int:
        """Fetch and decode. Returns the number of messages. If it raises, close the feed."""
        count = 0
        if self._scanner.assigned:
            for fetched in self._scanner.fetch(SCAN, min(timeout, 0.005)):
                count += self._take(fetched, "scanned", self._intake.scan)
            timeout = 0.0
        for fetched in self._reader.fetch(most, timeout):
            count += self._take(fetched, "position", self._intake.read)
            self._moving.update([fetched.input] if fetched.messages else ())
        for fetched in self._reader.positions(self._moving):
            self._take(fetched, "position", self._intake.read)
        return count

    def release(self, snapshot: Snapshot, most: int, *, may_send: bool) -> Slice:
        """The tasks' next records. Their offsets move on, and must be committed or loaded anew."""
        partitions = self._partitions
        if snapshot.ends.keys() - partitions.keys() or snapshot.topic_ids != self.topic_ids:
            return Slice([], 0, more=False)
        snapshot = self._usable(snapshot)
        records, until, more, complete = merge.release(partitions.values(), snapshot.ends, most)
        self._lookahead.mark(records)
        by_shard: dict[int, list[Record]] = defaultdict(list)
        for record in records:
            by_shard[record.shard].append(record)

        caught_up_at = None
        if complete and self._paced:
            until = snapshot.wall
            caught_up_at = snapshot.wall if may_send and snapshot.age() < clock.FRESH else None
        elif complete and not records and not self.queued():
            until = max(until, self._idle_time(snapshot))
        applied = {input: partition.applied() for input, partition in partitions.items()}
        work, count = [], self._intake.shard_count
        strays = sum(record.partition % count != record.shard for record in records)
        for number, task in self.tasks.items():
            task.positions = {i: max(at, task.positions.get(i, 0)) for i, at in applied.items()}
            task.is_changed |= number in by_shard
            work.append(Work(task.shard, by_shard.get(number, ()), until, caught_up_at))
        return Slice(work, strays, more)

    def watermarks(self) -> list[Watermark]:
        return [
            Watermark(input, self.topic_ids[input[0]], p.home_since, p.scanned, p.scanned_time)
            for input, p in (self._partitions.items() if self._peers else ())
            if input not in self._peers
        ]

    def queued(self) -> int:
        return sum(len(partition.queue) for partition in self._partitions.values())

    def is_behind(self, snapshot: Snapshot) -> bool:
        """Whether anything that the snapshot holds is yet to be applied."""
        partitions = self._partitions
        return any(
            i not in partitions or partitions[i].applied() < e for i, e in snapshot.ends.items()
        )

    def is_unread(self, snapshot: Snapshot) -> bool:
        return any(p.position < snapshot.ends.get(i, 0) for i, p in self._partitions.items())

    def is_misplaced(self, snapshot: Snapshot) -> bool:
        """Whether the inputs are no longer those in which the tasks' offsets were taken."""
        out_of_range = self._reader.is_out_of_range or self._scanner.is_out_of_range
        return out_of_range or bool(self.truncated()) or snapshot.topic_ids != self.topic_ids

    def truncated(self) -> set[Input]:
        return self._reader.truncated | self._scanner.truncated

    def close(self) -> None:
        self._reader.close()
        self._scanner.close()

    def _usable(self, latest: Snapshot) -> Snapshot:
        """Keep to older end offsets while they hold work and the latest are yet to be searched.

        Otherwise a busy worker would chase the end of feedback, and never answer an arrival.
        """
        is_searched = all(
            self._partitions[input].scanned >= end
            for input, end in latest.ends.items()
            if input[0] == FEEDBACK
        )
        if self._in_use is None or is_searched or not self.is_behind(self._in_use):
            self._in_use = latest
        return self._in_use

    def _take(self, fetched: Fetched, progress: str, take: Take) -> int:
        if (partition := self._partitions.get(fetched.input)) is None:
            return 0
        messages, start = fetched.messages, getattr(partition, progress)
        if messages and (messages[0].offset() or 0) < start:
            messages = [message for message in messages if (message.offset() or 0) >= start]
        if messages:
            wanted_from = {
                n: task.positions.get(fetched.input, 0) for n, task in self.tasks.items()
            }
            take(partition, messages, wanted_from, self._lookahead)
        elif fetched.end > start:
            setattr(partition, progress, fetched.end)
            partition.scanned = max(partition.scanned, fetched.end)
        return len(messages)

    def _idle_time(self, snapshot: Snapshot) -> float:
        """Only a later snapshot with the same ends proves that nothing has come."""
        shards = [task.shard for task in self.tasks.values()]
        if self._idle is None or self._idle[0].ends != snapshot.ends:
            self._idle = snapshot, max(shard.clock for shard in shards)
        since, then = self._idle
        if not (then or any(shard.totals.users for shard in shards)):
            return 0.0  # a service that has had no event may yet be given a replay
        return clock.idle_time(then, snapshot.taken - since.taken, snapshot.wall)


def lag_of(tasks: Iterable[Task], snapshot: Snapshot, shard_count: int) -> dict[str, int]:
    """Records of the tasks' home partitions that are written and not yet applied."""
    lag, by_number = dict.fromkeys(INPUTS, 0), {task.number: task for task in tasks}
    for input, end in snapshot.ends.items():
        if task := by_number.get(home_shard(input, shard_count)):
            lag[input[0]] += max(end - task.positions.get(input, 0), 0)
    return lag
