"""The life of a batch, from poll to commit."""

import time
from typing import NamedTuple

from confluent_kafka import TopicPartition

from stream_bandit.engine.batch import Work
from stream_bandit.engine.engine import Engine
from stream_bandit.events.outputs import Output
from stream_bandit.kafka.records import CHECKPOINT_KEY, LAYOUT_KEY, Input, encode, home_shard
from stream_bandit.worker.budget import TransactionBudget
from stream_bandit.worker.session import Session
from stream_bandit.worker.task import Task
from stream_bandit.worker.tasks import Tasks

BATCH = 15_000  # records read between two transactions
SLICE = 4_000  # records decoded or applied at a time, and users woken by time
IDLE_WAIT = 0.25  # seconds between looks at the end offsets, the catalog and the stop signal
CATCH_UP = 0.005  # seconds for records that the end offsets show and that are yet to be fetched
STALE = 0.5  # seconds after which end offsets are renewed, even within a backlog


class Committed(NamedTuple):
    output: Output
    strays: int
    seconds: float


class Processor:
    def __init__(
        self, session: Session, tasks: Tasks, engine: Engine, budget: TransactionBudget
    ) -> None:
        self._session, self._tasks, self.engine, self._budget = session, tasks, engine, budget
        self._next_commit = 0.0
        self._more = False  # the last slice left work that can be done at once
        self._strays = 0

    def poll(self) -> None:
        """Wait for records or a timer, and then for the commit interval or a full batch."""
        count = self._read(0.0 if self._more or self._tasks.restore else self._patience())
        while (
            not self._more and count < BATCH and (left := self._next_commit - time.monotonic()) > 0
        ):
            time.sleep(min(left, CATCH_UP))
            count += self._read(0.0)

    def process(self) -> Committed | None:
        """Apply and commit what has been read, if there is anything to do."""
        began, tasks, publisher = time.monotonic(), self._tasks, self._session.publisher
        # 1. Take the records that nothing unread can precede.
        self._strays = 0
        work = self._release()
        if not work and not self._to_commit():
            return None
        # 2. Apply them, and the timers. Now memory is ahead of Kafka, and a failure discards it.
        output = Output()
        if tasks.intake is not None:
            output.tally, tasks.intake.tally = tasks.intake.tally, output.tally
        with publisher.transaction():
            # The offsets of a last slice are known, and Kafka can take them in meanwhile.
            has_offsets = not self._more and self._budget.allows_another(0.0, self.engine)
            if has_offsets:
                self._send_offsets()
            self._apply(work, output)
            while self._more and self._budget.allows_another(time.monotonic() - began, self.engine):
                self._read(0.0)
                self._apply(self._release(), output)
                has_offsets = False
            # 3. Commit the offsets, the outputs, the users, the checkpoints and the model as one.
            if not has_offsets:
                self._send_offsets()
            publisher.send_dead_letters(output.dead_letters)
            written = {task: self._send_state(task) for task in self._to_commit()}
            shares = self._send_model()
        # 4. Only then do the stores get what Kafka has.
        for task, (checkpoint, offsets) in written.items():
            task.save(checkpoint, offsets[0] + 1)
        self._session.broadcasts.note_committed(shares)
        self._next_commit = began + self._session.settings.commit_interval
        return Committed(output, self._strays, time.monotonic() - began)

    def _patience(self) -> float:
        snapshot, feeds = self._session.end_offsets.latest, self._tasks.feeds
        if len(feeds) > 1 or any(feed.queued() or feed.is_behind(snapshot) for feed in feeds):
            return CATCH_UP
        return min(max(self._next_send() - time.time(), CATCH_UP), IDLE_WAIT)

    def _next_send(self) -> float:
        if self._session.broadcasts.is_paused:
            return float("inf")
        timers = (task.store.send_timers for task in self._tasks.open.values())
        return min((queue.earliest() for queue in timers), default=float("inf"))

    def _read(self, timeout: float) -> int:
        session, count = self._session, 0
        session.broadcasts.follow()
        for feed in self._tasks.feeds:
            feed.steer(session.end_offsets.latest, session.broadcasts.watermarks)
            count += feed.read(SLICE, 0.0 if count else timeout)
        session.announcer.watermarks([w for feed in self._tasks.feeds for w in feed.watermarks()])
        return count

    def _release(self) -> list[Work]:
        """Work for the tasks that have any. The others' clocks move on."""
        ends, feeds = self._session.end_offsets, self._tasks.feeds
        if self._wants_end_offsets() and ends.renew():
            # They show what was written a moment ago. Waiting for it saves a round.
            deadline = time.monotonic() + CATCH_UP
            self._read(0.0)
            while any(feed.is_unread(ends.latest) for feed in feeds) and not self._more:
                if (left := deadline - time.monotonic()) <= 0:
                    break
                self._read(min(left, 0.002))
        broadcasts, snapshot = self._session.broadcasts, ends.latest
        may_send = bool(self._session.settings.send_every) and broadcasts.may_send(
            snapshot.control_end
        )
        slices = [feed.release(snapshot, SLICE, may_send=may_send) for feed in feeds]
        self._more = any(one.more for one in slices)
        self._strays += sum(one.strays for one in slices)
        work = []
        for one in (one for piece in slices for one in piece.work):
            if one.records or _has_timers_due(one):
                work.append(one)
            else:
                one.shard.clock = max(one.shard.clock, one.until)
        return work

    def _wants_end_offsets(self) -> bool:
        """New ones would hold back what the old ones let go, so the old are used up first."""
        snapshot, feeds = self._session.end_offsets.latest, self._tasks.feeds
        behind = [feed.is_behind(snapshot) for feed in feeds]
        if snapshot.age() > (STALE if any(behind) else IDLE_WAIT):
            return True
        return any(
            not is_behind and (feed.queued() or self._next_send() <= time.time())
            for feed, is_behind in zip(feeds, behind, strict=True)
        )

    def _apply(self, work: list[Work], output: Output) -> None:
        """Kafka takes a slice in while the next is worked on."""
        if not work:
            return
        publisher, began = self._session.publisher, time.thread_time()
        self.engine.planner.fit(*map(publisher.limits.room, ("sequences", "journeys", "state")))
        self.engine.process(work, time.time(), most_woken=SLICE // len(work) + 1, into=output)
        self._budget.note_slice(time.thread_time() - began)
        for role, values in (
            ("sequences", output.answers),
            ("sends", output.sends),
            ("journeys", output.journeys),
        ):
            if values:
                for letter in publisher.send_outputs(role, values):
                    output.refuse(letter)
                values.clear()
        for one in work:
            self._tasks.open[one.shard.number].is_changed = True
            self._more |= _has_timers_due(one)

    def _to_commit(self) -> list[Task]:
        fed = (task for feed in self._tasks.feeds for task in feed.tasks.values())
        return [task for task in fed if task.needs_commit(self._home(task))]

    def _send_state(self, task: Task) -> tuple[bytes, list[int]]:
        """Returns the checkpoint, and a list that gets its offset once Kafka has it."""
        publisher, number, offsets = self._session.publisher, task.number, list[int]()
        if accepted := self._session.broadcasts.accepted_loss:
            task.accepted_loss = accepted.token
        publisher.send("state", task.store.changes().items(), number)  # each user once
        checkpoint = task.checkpoint()
        publisher.send_tracked("state", (CHECKPOINT_KEY, checkpoint), number, offsets.append)
        return checkpoint, offsets

    def _send_model(self) -> dict[bytes, bytes]:
        shares = {key.encode(): record for key, record in self.engine.learner.drain().items()}
        stored = self._session.broadcasts.layout
        if stored is None or stored.starts is None:
            shares[LAYOUT_KEY] = encode(self._tasks.layout)
        self._session.publisher.send("model", shares.items())
        return shares

    def _send_offsets(self) -> None:
        """The checkpoints say where to go on. These fence each shard, and show tools the lag."""
        topic, offsets, written = self._session.settings.topic, [], self._to_commit()
        for task in self._tasks.open.values():
            has_watermarks = task.number == 0 and task in written
            fence = self._session.broadcasts.peers_position() if has_watermarks else task.fence
            offsets.append(TopicPartition(topic("reroute"), task.number, fence))
            offsets += [TopicPartition(topic(r), n, at) for (r, n), at in self._home(task).items()]
        self._session.publisher.send_offsets(offsets, self._session.membership.proof())

    def _home(self, task: Task) -> dict[Input, int]:
        count = self._tasks.layout.shards if self._tasks.layout else 1
        return {
            input: at
            for input, at in task.positions.items()
            if home_shard(input, count) == task.number
        }


def _has_timers_due(work: Work) -> bool:
    shard = work.shard
    sends = (
        work.caught_up_at is not None and shard.store.send_timers.earliest() <= work.caught_up_at
    )
    return sends or shard.is_due(max(shard.clock, work.until))
