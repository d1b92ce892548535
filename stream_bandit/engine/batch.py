"""One shard's part of a batch: each user's events, timers and sends, in their order.

Planning is far cheaper for many users at once. So each user is served by a generator that stops
where it needs a plan, and goes on once the engine has planned for all who stopped.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

from stream_bandit.engine import clock
from stream_bandit.engine.accounting import Accounts
from stream_bandit.engine.arrivals import Arrivals
from stream_bandit.engine.cache import Entry, UserCache
from stream_bandit.engine.feedback import Joiner
from stream_bandit.engine.leaving import Leaving
from stream_bandit.engine.planning import Planner, Request
from stream_bandit.engine.sends import Sender
from stream_bandit.engine.shard import Shard
from stream_bandit.engine.timers import Timers
from stream_bandit.events.inputs import Arrival, Feedback, Record, Refusal
from stream_bandit.events.outputs import Answer, PacedAnswer, Published, to_json
from stream_bandit.events.timestamps import format_time
from stream_bandit.journeys import erasure
from stream_bandit.journeys.journey import Journey
from stream_bandit.journeys.labels import POLICY_NAMES, REASON_NAMES, Ending
from stream_bandit.journeys.quiet_hours import QuietHours
from stream_bandit.journeys.rules import Rules
from stream_bandit.model.learner import Learner
from stream_bandit.settings import Settings

_ROUNDS_BEFORE_PLANNING_AHEAD = 3


class Work(NamedTuple):
    """Records for one shard, in the order in which to apply them."""

    shard: Shard
    records: Sequence[Record] = ()
    until: float = 0.0  # afterwards the clock moves on to this time, if it is later
    # From Kafka: a time by which every written event has now been applied. Sends are made at it.
    caught_up_at: float | None = None


class Setup(NamedTuple):
    """What all batches share while the catalog stays the same."""

    settings: Settings
    rules: Rules
    quiet_hours: QuietHours | None
    learner: Learner
    planner: Planner
    live: bool  # records come from Kafka, where more may be waiting


class Batch:
    """Take `users`, run them to their ends, then `number` and `finish`."""

    def __init__(
        self, setup: Setup, work: Work, accounts: Accounts, requests: list[Request], wall: float
    ) -> None:
        settings, rules, quiet_hours, learner, planner, live = setup
        self.shard, self._records = work.shard, work.records
        self._accounts, self._output, self._requests = accounts, accounts.output, requests
        self._rules, self._paced = rules, bool(settings.send_every)
        self._set_clock(work, wall, live)

        price = learner.revenue if settings.revenue_from == "catalog" else lambda _: None
        self._cache = cache = UserCache(work.shard, learner.revenue)
        self._timers = timers = Timers(settings, rules, cache, accounts)
        self._leaving = Leaving(settings, cache, accounts, wall if live else None)
        self._joiner = Joiner(settings, rules, timers, self._leaving, accounts, price)
        self._arrivals = Arrivals(
            settings, rules, cache, timers, self._output.tally, planner.longest,
            wall if live else None,
        )  # fmt: skip
        self._sender = Sender(
            settings, rules, quiet_hours, planner.messages, planner.longest, accounts, price
        )
        self._answers: list[tuple[int, Journey, Published, int]] = []  # the last is its length

    def users(self, most_woken: int) -> list[Iterator[bool]]:
        """A generator for each user who has events, and for some of those whom time wakes."""
        places: dict[bytes, list[int]] = defaultdict(list)
        outcomes = []
        for place, record in enumerate(self._records):
            if type(event := record.event) is Feedback:
                outcomes.append(event.outcome)
            elif type(event) is Refusal:
                self._output.refuse(record.dead_letter(event.reason, event.detail))
            if record.user:
                places[record.user].append(place)
        self._output.tally.feedback += len(outcomes)
        self._output.tally.outcomes.update(outcomes)
        cache, store = self._cache, self.shard.store
        cache.load(list(places))
        users = [self._serve(cache.entries[key], own) for key, own in places.items()]
        woken = store.timers.take(self.now, most_woken)
        woken += store.send_timers.take(self._moments.latest(), most_woken)
        if woken:
            users += [self._serve(entry, []) for entry in cache.load_due(woken, self.now)]
        return users

    def number(self) -> None:
        """Number the new journeys in the order of their arrivals."""
        self._answers.sort(key=itemgetter(0))
        numbering = self.shard.numbering
        if self._answers and not numbering.series:
            place, journey, (user, _), _ = self._answers[0]
            name = f"{self.shard.number} {self._records[place].offset} {journey.ts} {journey.id}"
            numbering.series = zlib.crc32(user + name.encode()) or 1
        series, begun = numbering.series, numbering.begun
        for _, journey, _, _ in self._answers:
            begun[journey.group] += 1
            journey.series, journey.number = series, begun[journey.group]

    def finish(self) -> None:
        """Store the users, and put the answers and sends out in order."""
        output = self._output
        self._cache.write(self.now)
        if self._answers:
            places, journeys, answers, lengths = zip(*self._answers, strict=True)
            output.answers += answers
            output.answer_places += places
            output.asked_at += [self._records[place].written for place in places]
            output.tally.reasons.update([REASON_NAMES[journey.reason] for journey in journeys])
            output.tally.lengths.update(lengths)
        if self._sender.made:
            places, due, sends = zip(*sorted(self._sender.made), strict=True)
            output.sends += sends
            output.send_places += places
            output.due_at += due

    def _set_clock(self, work: Work, wall: float, live: bool) -> None:
        shard, records = work.shard, work.records
        clocks = clock.advance(shard.clock, records, wall, self._output.tally)
        until = max(work.until, work.caught_up_at or 0.0)
        shard.clock = max(clocks[-1] if clocks else shard.clock, min(until, wall))
        if clocks and not clocks[0]:
            clocks = [
                time or record.ts or 0.0 for time, record in zip(clocks, records, strict=True)
            ]
        self._clocks = clocks
        self.now = shard.clock or (clocks[-1] if clocks else 0.0)
        self._moments = clock.SendMoments()
        if self._paced and not live:
            self._moments = clock.SendMoments(0, [*clocks, self.now])
        elif self._paced and work.caught_up_at is not None:
            self._moments = clock.SendMoments(len(records), [min(work.caught_up_at, wall)])

    def _serve(self, entry: Entry, places: list[int]) -> Iterator[bool]:
        records, clocks, tally = self._records, self._clocks, self._output.tally
        last, forecast, rounds, ahead = 0, None, 0, None
        for place in places:
            record, now = records[place], clocks[place]
            if entry.user.send_at <= now or (self._paced and not entry.user.due):
                yield from self._send(entry, last, place, forecast)
                forecast = None
            if entry.user.due <= now:
                self._timers.run(entry, now)
            event, ts, last = record.event, record.ts or 0.0, place
            if type(event) is Feedback:
                self._joiner.take(entry, record, event, ts, now)
            elif type(event) is Arrival:
                tally.arrivals += 1
                if (journey := self._arrivals.open(entry, record, event, float(ts), now)) is None:
                    continue
                if journey.reason:
                    journey.ended = Ending.empty
                    self._answer(entry, journey, [], place)
                    if erasure.overtook(entry.trace, record):
                        self._leaving.drop(entry, journey)
                    continue
                if ahead is not None:
                    forecast = ahead[place]
                else:
                    forecast = self._arrivals.request(entry, journey.group, event, journey.ts, now)
                    self._requests.append(forecast)
                    rounds += 1
                    if rounds == _ROUNDS_BEFORE_PLANNING_AHEAD:
                        ahead = self._request_ahead(entry, journey, place, places)
                    yield True
                self._arrivals.begin(entry, journey, event, forecast, now)
                self._answer(entry, journey, forecast.messages, place)
                forecast = forecast if forecast.messages else None
            elif type(event) is Refusal:  # a flawed unsubscribe or hard bounce
                self._leaving.leave(entry, record, bounced=event.bounced)
        if self._paced and (entry.user.send_at <= self.now or not entry.user.due):
            yield from self._send(entry, last, len(records) + 1, forecast)
        if entry.user.due <= self.now:
            self._timers.run(entry, self.now)
        if entry.apart:
            for apart in entry.apart.values():
                self._timers.run_apart(entry, apart, self.now)

    def _send(
        self, entry: Entry, start: int, stop: int, forecast: Request | None
    ) -> Iterator[bool]:
        """Make the user's send, if it falls due between these two records of the batch."""
        if not entry.user.due:  # its timers were set under other settings
            self._timers.run(entry, self._clocks[start] if start < len(self._clocks) else self.now)
        while (moment := self._moments.find(entry.user.send_at, start, stop)) is not None:
            if entry.user.due <= moment.time:
                self._timers.run(entry, moment.time)
            if (plan := self._sender.request(entry, moment.time, forecast)) is not None:
                if plan is not forecast:
                    self._requests.append(plan)
                    yield True
                self._sender.send(entry, plan, moment)
            start = moment.place

    def _request_ahead(
        self, entry: Entry, journey: Journey, place: int, places: list[int]
    ) -> dict[int, Request] | None:
        """Plan all of a very frequent user's arrivals now, or each would need a round to itself."""
        if self._rules.memory or self._paced:  # their limits change from one arrival to the next
            return None
        ahead = {}
        for later in places[places.index(place) + 1 :]:
            record = self._records[later]
            if type(event := record.event) is Arrival:
                ts, now = float(record.ts or 0.0), self._clocks[later]
                ahead[later] = self._arrivals.request(entry, journey.group, event, ts, now)
        self._requests += ahead.values()
        return ahead

    def _answer(self, entry: Entry, journey: Journey, messages: list[str], place: int) -> None:
        now = self._clocks[place]
        answer = (PacedAnswer if self._paced else Answer)(
            self._records[place].event.user_id, journey.id, format_time(now), messages,
            journey.payoff, REASON_NAMES[journey.reason], POLICY_NAMES[journey.policy],
        )  # fmt: skip
        self._answers.append((place, journey, (entry.key, to_json(answer)), len(messages)))
        if not messages:
            self._accounts.change(entry, journey)  # finished as it begins
        if entry.user.waiting:
            self._joiner.release(entry, journey, now)
