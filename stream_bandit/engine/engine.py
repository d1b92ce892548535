"""The engine: records in, an `Output` out. It does no I/O, and time is an argument."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import itemgetter

from stream_bandit.engine.accounting import account
from stream_bandit.engine.arrivals import Reception
from stream_bandit.engine.catalog import Catalog
from stream_bandit.engine.events import MAX_AHEAD, Arrival, Feedback, Record, Refusal
from stream_bandit.engine.feedback import Joiner
from stream_bandit.engine.journey import Journey
from stream_bandit.engine.outputs import Answer, Output
from stream_bandit.engine.planning import Planner, Request
from stream_bandit.engine.rules import Rules
from stream_bandit.engine.shard import Shard
from stream_bandit.engine.timers import Timers, timing_of
from stream_bandit.engine.times import format_times
from stream_bandit.engine.workspace import Held, Turn, Workspace
from stream_bandit.model.features import FeatureSpace
from stream_bandit.model.learner import Learner
from stream_bandit.settings import Settings


def new_learner(settings: Settings, catalog: Catalog = ()) -> Learner:
    """A learner with no evidence, as the settings describe it."""
    features = FeatureSpace(settings.features)
    learner = Learner(settings.policy, features, half_life=settings.half_life, seed=settings.seed)
    learner.set_catalog([m.id for m in catalog], [m.revenue for m in catalog])
    return learner


class Engine:
    """Serves the users of some shards. `shard_of` gives a user's shard, which must be one."""

    def __init__(
        self,
        settings: Settings,
        catalog: Catalog,
        learner: Learner,
        shards: Mapping[int, Shard],
        shard_of: Callable[[bytes], int],
        clock: float = 0.0,
    ) -> None:
        self.settings, self.learner, self.shards, self.shard_of = (
            settings,
            learner,
            shards,
            shard_of,
        )
        self.clock = clock  # event time; zero until an event has brought one
        self.rules = Rules(settings)
        self.timing = timing_of(settings, self.rules)
        for shard in shards.values():
            shard.retime(self.timing)
        self.set_catalog(catalog)

    def set_catalog(self, catalog: Catalog) -> None:
        self.planner = Planner(self.settings, catalog, self.rules, self.learner)

    def has_alarm(self, now: float) -> bool:
        return any(shard.has_alarm(now) for shard in self.shards.values())

    def process(
        self,
        records: Sequence[Record],
        wall: float,
        *,
        until: float = 0.0,
        alarms: int = 10**9,
        into: Output | None = None,
    ) -> Output:
        """Apply the records in order, then move the clock on to `until` if that is later.

        At most `alarms` users a shard are woken by time alone. The rest wait for the next batch,
        which changes nothing but when their evidence is counted. `into` is added to.
        """
        batch = _Batch(self, into or Output())
        batch.apply(self._timed(records, wall))
        self.clock = max(self.clock, until)
        on_wall_time = not self.clock and any(r.user and r.ts is None for r in records)
        return batch.finish(wall if on_wall_time else self.clock, alarms)

    def _timed(self, records: Sequence[Record], wall: float) -> Iterable[Turn]:
        horizon = wall + MAX_AHEAD
        for place, record in enumerate(records):
            ts = record.ts
            if ts is None or ts > horizon:
                ts = self.clock or min(record.written, wall)
            elif ts > self.clock:
                self.clock = ts
            yield place, record, ts, self.clock or ts


class _Batch:
    """Planning is far cheaper for many users at once, yet each user's events must act in order.

    So an arrival that needs a plan is put aside, with that user's later events queued behind it.
    When nothing else is left, all of them are planned together and their queues go on.
    """

    def __init__(self, engine: Engine, output: Output) -> None:
        self._engine = engine
        self._workspace = workspace = Workspace(
            engine.shards, engine.shard_of, engine.timing, output
        )
        self._timers = timers = Timers(engine.settings, engine.rules, workspace)
        self._reception = Reception(engine.settings, engine.rules, workspace, timers)
        self._joiner = Joiner(engine.settings, engine.rules, workspace, timers)
        self._requests: list[Request] = []
        self._answered: list[tuple[int, Record, Journey, float]] = []

    def apply(self, turns: Iterable[Turn]) -> None:
        workspace = self._workspace
        for turn in turns:
            record = turn[1]
            if type(refusal := record.event) is Refusal:
                workspace.output.refuse(record.dead_letter(refusal.reason, refusal.detail))
                if not record.user:
                    continue
            held = workspace.held.get(record.user) or workspace.hold(record.user)
            if held.planning:
                held.queue.append(turn)
            else:
                self._take(held, turn)
        while requests := self._requests:
            self._requests = []
            self._engine.planner.plan(requests, workspace.output.tally)
            for held, journey, _ in requests:
                held.planning = False
                self._decided(held, journey)
                self._resume(held)

    def _resume(self, held: Held) -> None:
        queue, taken = held.queue, 0
        for turn in queue:
            self._take(held, turn)
            taken += 1
            if held.planning:
                break
        del queue[:taken]

    def _take(self, held: Held, turn: Turn) -> None:
        place, record, ts, now = turn
        if held.user.due <= now:
            self._timers.run(held, now)
        event = record.event
        if type(event) is Feedback:
            self._workspace.output.tally.feedback += 1
            self._joiner.take(held, record, event, ts, now)
        elif type(event) is Arrival:
            self._workspace.output.tally.arrivals += 1
            if (journey := self._reception.open(held, record, event, ts, now)) is not None:
                self._answered.append((place, record, journey, now))
                if journey.reason:
                    self._decided(held, journey)
                else:
                    held.planning = True
                    self._requests.append((held, journey, event))
        else:
            self._joiner.suppress(held.user, ts)

    def _decided(self, held: Held, journey: Journey) -> None:
        if not journey.length:
            self._workspace.changing(held, journey)  # finished as it begins
        if held.user.waiting:
            self._joiner.release(held, journey)

    def finish(self, now: float, alarms: int) -> Output:
        engine, workspace, output = self._engine, self._workspace, self._workspace.output
        for shard in engine.shards.values():
            for key in shard.ring(now, alarms):
                workspace.hold(key, shard)
        for held in workspace.held.values():
            if held.user.due <= now:
                self._timers.run(held, now)
        windowed = engine.settings.response_window is not None
        account(
            list(workspace.changes.values()), engine.learner, output, windowed=windowed, now=now
        )
        workspace.put_back()
        self._answer(output)
        return output

    def _answer(self, output: Output) -> None:
        answered = sorted(self._answered, key=itemgetter(0))
        times = format_times([now for _, _, _, now in answered])
        answers = [
            Answer(
                record.event.user_id, j.id, ts, j.messages(j.length), j.payoff, j.reason, j.policy
            )
            for (_, record, j, _), ts in zip(answered, times, strict=True)
        ]
        output.answers += answers
        output.asked_at += [record.written for _, record, _, _ in answered]
        output.tally.reasons.update([answer.reason for answer in answers])
        output.tally.lengths.update([len(answer.messages) for answer in answers])
