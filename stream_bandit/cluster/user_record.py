"""What is known of one user, and what comes next. Its JSON form is what `user show` prints."""

import time
from typing import Any

import msgspec
import numpy as np

from stream_bandit.cluster.backup import load_model
from stream_bandit.cluster.lookup import has_topic
from stream_bandit.cluster.pending import heed
from stream_bandit.cluster.switch import read_switch
from stream_bandit.cluster.users import StoredUser, find_user
from stream_bandit.engine.accounting import ending_of
from stream_bandit.engine.engine import new_learner
from stream_bandit.engine.planning import Planner, Request
from stream_bandit.events.inputs import Feedback, Record
from stream_bandit.events.outputs import Tally
from stream_bandit.events.timestamps import format_time
from stream_bandit.journeys.consent import Consent
from stream_bandit.journeys.journey import Journey
from stream_bandit.journeys.labels import Group
from stream_bandit.journeys.quiet_hours import QuietHours
from stream_bandit.journeys.rules import Rules
from stream_bandit.journeys.user import NEVER, User
from stream_bandit.journeys.view import RESULT_NAMES
from stream_bandit.kafka.clients import Connection
from stream_bandit.model.learner import Learner
from stream_bandit.model.profiles import Profiles
from stream_bandit.settings import Settings
from stream_bandit.tables.catalog import read_catalog


class Suppression(msgspec.Struct):
    cause: str  # unsubscribed or hard_bounce
    since: str
    applied: bool  # False while it waits in the feedback topic, where it already counts


class Offer(msgspec.Struct):
    message_id: str
    sent: str | None  # in a paced journey
    result: str | None


class PastJourney(msgspec.Struct):
    journey_id: str
    ts: str
    group: str
    policy: str
    reason: str
    paced: bool
    ended: str | None
    expected_payoff: float
    features: dict[str, Any]
    messages: list[Offer]


class Event(msgspec.Struct):
    outcome: str
    journey_id: str | None
    message_id: str | None
    ts: str


class Taste(msgspec.Struct):
    multiple: float  # of a newcomer's chance to click
    clicks: float  # these two fade with time
    views: float


class NextSend(msgspec.Struct):
    journey_id: str
    ts: str | None  # None while the journey is held
    waits_for: list[str]  # of feedback, frequency_cap, quiet_hours and resume
    context: dict[str, Any]


class Candidate(msgspec.Struct):
    message_id: str
    accept: float
    abandon: float
    expected_gain: float  # of this one send


class Forecast(msgspec.Struct):
    """Of the running paced journey, or else of an arrival like the user's last."""

    messages: list[str]
    reason: str
    candidates: list[Candidate]


class UserRecord(msgspec.Struct):
    user_id: str
    shard: int
    known: bool
    erased: bool  # they were, and their consent or a trace is kept under a hash
    suppressed: Suppression | None
    group: str
    journeys: list[PastJourney]  # oldest first
    unapplied_feedback: list[Event]
    early_feedback: list[Event]  # it waits for its arrival
    taste: Taste | None
    next_send: NextSend | None
    forecast: Forecast | None  # None for one who gets nothing, and without a catalog or a cost


def read_user_record(connection: Connection, id: str) -> UserRecord:
    settings, stored = connection.settings, find_user(connection, id)
    user, now = stored.user or User(), time.time()
    apart = [journey for holder in stored.apart for journey in holder.journeys]
    journeys = sorted(apart + user.journeys, key=lambda journey: journey.ts)
    suppressed, learner = _suppression(stored), load_model(connection, new_learner(settings))
    group = Rules(settings).group(stored.id.encode())
    if journeys and not settings.catalog:  # these are not the workers' settings
        group = journeys[-1].group
    is_paused = has_topic(connection, "control") and read_switch(connection).paused
    gets_mail = not suppressed and (group is not Group.holdout or user.running())
    return UserRecord(
        stored.id,
        stored.shard,
        bool(stored.user or (stored.hashed and stored.hashed.consent) or stored.pending),
        stored.hashed is not None,
        suppressed,
        group.name,
        [_journey(journey) for journey in journeys],
        [_event(record) for record in stored.pending],
        [Event(w.outcome, w.journey_id, w.message_id, format_time(w.ts)) for w in user.waiting],
        _taste(learner, user, now),
        None if suppressed else _next_send(settings, user, now, is_paused),
        _forecast(settings, learner, user, group, now) if gets_mail else None,
    )


def _suppression(stored: StoredUser) -> Suppression | None:
    consent = Consent()
    for holder in (stored.user, stored.hashed):
        consent.merge((holder and holder.consent) or Consent())
    applied = consent.is_suppressed()
    for record in stored.pending:
        heed(consent, record)
    if not consent.is_suppressed():
        return None
    cause = "hard_bounce" if all(stamp.bounced for stamp in consent.left) else "unsubscribed"
    return Suppression(cause, format_time(max(stamp.ts for stamp in consent.left)), applied)


def _journey(journey: Journey) -> PastJourney:
    results = journey.results()
    offers = [Offer(id, None, None) for id in journey.messages(journey.length)]
    for offer, view, result in zip(offers, journey.views, results, strict=False):
        offer.sent = None if view.sent is None else format_time(view.sent)
        offer.result = RESULT_NAMES[result] or None
    return PastJourney(
        journey.id,
        format_time(journey.ts),
        journey.group.name,
        journey.policy.name,
        journey.reason.name,
        journey.paced,
        None if journey.is_open() else ending_of(journey, results),
        journey.payoff,
        msgspec.json.decode(journey.features),
        offers,
    )


def _event(record: Record) -> Event:
    ts = format_time(record.ts or 0.0)
    if type(event := record.event) is Feedback:
        return Event(event.outcome, event.journey_id, event.message_id, ts)
    return Event("malformed", None, None, ts)


def _taste(learner: Learner, user: User, now: float) -> Taste | None:
    if not user.profile:
        return None
    standing = Profiles.unpack([user.profile]).standing(now, np.zeros(1, int))
    figures = learner.taste(standing), standing.clicks, standing.exposure
    return Taste(*(round(float(figure[0]), 3) for figure in figures))


def _next_send(settings: Settings, user: User, now: float, is_paused: bool) -> NextSend | None:
    if (journey := user.running()) is None or journey.pacing is None:
        return None
    due, waits_for = user.send_at, ["resume"] * is_paused
    if due == NEVER:
        waits_for.append("feedback")
    else:
        if (freed := Rules(settings).cap_frees_at(user)) >= max(due, now):
            due, waits_for = freed, [*waits_for, "frequency_cap"]
        if settings.quiet_hours:
            zone = journey.pacing.zone or settings.timezone
            is_quiet, change = QuietHours(settings.quiet_hours).around(max(due, now), zone)
            if is_quiet:
                due, waits_for = change, [*waits_for, "quiet_hours"]
    context = msgspec.json.decode(journey.pacing.context)
    return NextSend(journey.id, None if due == NEVER else format_time(due), waits_for, context)


def _forecast(
    settings: Settings, learner: Learner, user: User, group: Group, now: float
) -> Forecast | None:
    journey = user.running() or (user.journeys[-1] if user.journeys else None)
    cost = journey.cost if journey else settings.abandonment_cost
    if not settings.catalog or cost is None:
        return None
    planner = Planner(settings, read_catalog(settings.catalog_path()), Rules(settings), learner)
    features = msgspec.json.decode(journey.features) if journey else {}
    request = Request(user, group, features, cost, now, None, planner.longest)
    if journey and (pacing := journey.pacing):
        request.group, request.eligible = journey.group, pacing.eligible
        request.ts = now if user.send_at == NEVER else max(user.send_at, now)
        request.sent = journey.messages(journey.length)
        request.max_length = min(pacing.max_length, planner.longest) - journey.length
    ids, alone = planner.each_alone(request)
    figures = np.round(np.array([alone.accept, alone.abandon, alone.payoff], np.float64), 6)
    candidates = [Candidate(*row) for row in zip(ids, *figures.tolist(), strict=True)]
    planner.plan([request], Tally())
    candidates.sort(key=lambda candidate: -candidate.expected_gain)
    reason = request.reason.name if request.max_length > 0 else "max_length"
    return Forecast(request.messages, reason, candidates)
