"""Opens a journey for an arrival, and says whether it needs a plan."""

from typing import Any

from stream_bandit.engine.cache import Entry, UserCache
from stream_bandit.engine.planning import Request
from stream_bandit.engine.timers import Timers
from stream_bandit.events.inputs import Arrival, Record
from stream_bandit.events.outputs import Tally, to_json
from stream_bandit.journeys import erasure
from stream_bandit.journeys.journey import Journey, Pacing
from stream_bandit.journeys.labels import Ending, Group, Policy, Reason
from stream_bandit.journeys.quiet_hours import known_zone
from stream_bandit.journeys.rules import Rules
from stream_bandit.journeys.view import MAX_VIEW_BYTES
from stream_bandit.settings import Settings

MAX_JOURNEYS_AT_HAND = 16
MAX_BYTES_AT_HAND = 2 << 20  # once every message of those journeys has its view
MAX_FEATURE_BYTES = 4096  # beyond this, a journey keeps only the declared features

_POLICY_OF_GROUP = {Group.control: Policy.fixed, Group.holdout: Policy.holdout}
_BANDIT = Group.bandit  # an enum's member is slow to look up
_NO_FEATURES: dict[str, Any] = {}


class Arrivals:
    """`wall` is given where arrivals come from Kafka, and may have waited there."""

    def __init__(
        self,
        settings: Settings,
        rules: Rules,
        cache: UserCache,
        timers: Timers,
        tally: Tally,
        longest: int,
        wall: float | None,
    ) -> None:
        self._settings, self._rules, self._cache, self._timers = settings, rules, cache, timers
        self._tally, self._longest, self._wall = tally, longest, wall
        self._cost, self._policy = settings.cost(), Policy[settings.policy]
        self._paced, self._ttl = bool(settings.send_every), settings.journey_ttl

    def open(
        self, entry: Entry, record: Record, event: Arrival, ts: float, now: float
    ) -> Journey | None:
        """The arrival's journey, `undecided` if it needs a plan. None for a repeat."""
        user = entry.user
        id = event.journey_id or f"auto-{record.partition}-{record.offset}-{record.written:.0f}"
        if (trace := entry.trace) is not None and trace.until <= now:
            trace = entry.trace = None
        if (user.journeys or user.has_apart or trace) and self._is_repeat(entry, id, now):
            self._tally.repeated_arrivals += 1
            return None
        group = self._rules.group(entry.key) if self._rules.has_groups else _BANDIT
        journey = Journey(
            id,
            ts,
            now,
            self._kept(event.features) if event.features else b"{}",
            self._cost if event.abandonment_cost is None else event.abandonment_cost,
            group,
            _POLICY_OF_GROUP.get(group, self._policy),
            paced=self._paced,
        )
        oldest = self._settings.max_arrival_age
        if record.ahead and user.consent:
            record.ahead.merge(user.consent)
        consent = record.ahead or user.consent
        if (consent and consent.is_suppressed()) or (trace and erasure.overtook(trace, record)):
            journey.reason = Reason.suppressed
        elif oldest is not None and ts + oldest < (self._wall or now):
            journey.reason = Reason.expired
        elif group is Group.holdout:
            journey.reason = Reason.holdout
        elif user.journeys and any(not j.ended and j.is_open() for j in user.journeys):
            journey.reason = Reason.busy
        elif event.max_length == 0 or (
            self._rules.memory and not self._rules.allowance(user, self._time_of_plan(ts, now))
        ):
            journey.reason = Reason.capped
        if now + self._ttl < user.due:
            user.due = now + self._ttl
        if user.journeys:
            self._make_room(entry)
        user.journeys.append(journey)
        return journey

    def request(self, entry: Entry, group: Group, event: Arrival, ts: float, now: float) -> Request:
        length = self._max_length(event)
        if self._paced:  # a full cap will delay the journey, and not shorten it
            ts = self._time_of_plan(ts, now)
        elif self._rules.memory:
            length = int(min(length, self._rules.allowance(entry.user, ts)))
        cost = self._cost if event.abandonment_cost is None else event.abandonment_cost
        features = event.features or _NO_FEATURES
        return Request(entry.user, group, features, cost, ts, event.eligible, length)

    def begin(
        self, entry: Entry, journey: Journey, event: Arrival, plan: Request, now: float
    ) -> None:
        journey.reason, journey.payoff = plan.reason, plan.payoff
        journey.accept, journey.abandon = plan.accept, plan.abandon
        if not plan.messages:
            journey.ended = Ending.empty
        elif self._paced:
            zone = known_zone(event.timezone) if event.timezone else ""
            self._tally.unknown_zones += zone is None
            context = bytes(event.context) or b"{}"
            journey.pacing = Pacing(context, zone or "", event.eligible, self._max_length(event))
            if entry.trace is not None and entry.user.last_send is None:
                entry.user.last_send = entry.trace.last_send
            self._timers.schedule(entry.user, now, anew=True)
        else:
            journey.offer(plan.messages)

    def _time_of_plan(self, ts: float, now: float) -> float:
        return (self._wall or now) if self._paced else ts

    def _max_length(self, event: Arrival) -> int:
        return self._longest if event.max_length is None else min(event.max_length, self._longest)

    def _is_repeat(self, entry: Entry, id: str, now: float) -> bool:
        """After `journey_ttl` an id may be used again, and its old journey makes way."""
        known = None
        for journey in entry.user.journeys:
            if journey.id == id:
                known = journey
        if known is None and entry.user.has_apart:
            known = self._timers.find(entry, id, now)
        if known is None:
            return entry.trace is not None and erasure.forgot(entry.trace, entry.key, id, now)
        if known.pacing is not None or known.touched + self._ttl > now:
            return True
        self._timers.forget(entry, known)
        return False

    def _make_room(self, entry: Entry) -> None:
        """Keep a user's record small however often they arrive. An open journey always stays."""
        journeys = entry.user.journeys
        size = sum([len(j.offered) + j.length * MAX_VIEW_BYTES for j in journeys])
        most = 2 if size > MAX_BYTES_AT_HAND else MAX_JOURNEYS_AT_HAND
        while len(journeys) >= most:
            index = next((i for i, j in enumerate(journeys) if j.ended is Ending.empty), None)
            if index is None:
                index = next((i for i, j in enumerate(journeys) if not j.is_open()), None)
            if index is None:
                return
            self._rules.remember(entry.user, journeys[index])
            self._cache.set_apart(entry, index)

    def _kept(self, features: dict[str, Any]) -> bytes:
        encoded = to_json(features)
        if len(encoded) <= MAX_FEATURE_BYTES:
            return encoded
        declared = ((name, features.get(name)) for name in self._settings.features)
        return to_json({name: value for name, value in declared if len(to_json(value)) <= 1024})
