"""Turns what a batch changed in its journeys into lessons for the model, metrics and records.

Each view is compared with what was last said of it, so it counts once whatever came between.
"""

import hashlib
from collections import Counter
from operator import attrgetter

import msgspec

from stream_bandit.engine.cache import Entry
from stream_bandit.engine.evidence import Lesson
from stream_bandit.engine.shard import Shard
from stream_bandit.events.outputs import JOURNEY_FORMAT, FinishedJourney, Output, to_json
from stream_bandit.events.timestamps import format_time
from stream_bandit.journeys.journey import Journey
from stream_bandit.journeys.labels import (
    ENDING_NAMES,
    GROUP_NAMES,
    POLICY_NAMES,
    REASON_NAMES,
    Ending,
)
from stream_bandit.journeys.records import pseudonym
from stream_bandit.journeys.user import User
from stream_bandit.journeys.view import (
    ABANDONED,
    ABANDONING,
    ACCEPTED,
    ACCEPTED_THEN_ABANDONED,
    ACCEPTING,
    RESULT_NAMES,
    SENT,
    SHOWN,
    UNDELIVERED,
    Response,
    View,
)
from stream_bandit.settings import Settings

# A result that a view counts in, for the metrics. Every view with an event also counts as shown.
_COUNTS_IN = {ACCEPTED_THEN_ABANDONED: {ACCEPTED, ABANDONED}, SENT: set[int](), SHOWN: set[int]()}


class Change(msgspec.Struct, gc=False):
    journey: Journey
    user: User
    key: bytes  # what it is published under
    shard: Shard
    results: list[int] = []
    erased: bool = False


class Accounts:
    """Tell it of each `change`, `settle` before the model is asked, and `publish` at the end."""

    def __init__(self, output: Output, settings: Settings) -> None:
        self.output, self._windowed = output, settings.response_window is not None
        salt = settings.group_salt.encode()
        self._salt = hashlib.blake2b(salt, digest_size=4).hexdigest() if salt else ""
        self._changes: dict[int, Change] = {}  # by the journey's identity
        self._unsettled: dict[int, Change] = {}
        self._moves: list[tuple[int, int]] = []  # each changed view's old and new result

    def change(self, entry: Entry, journey: Journey) -> None:
        if (identity := id(journey)) not in self._unsettled:
            if (change := self._changes.get(identity)) is None:
                change = self._changes[identity] = Change(
                    journey, entry.user, entry.key, entry.shard
                )
            self._unsettled[identity] = change

    def anonymise(self, entry: Entry, only: Journey | None = None) -> None:
        """Publish no more of the user's traits, nor their id, but to correct a record under it."""
        for change in self._changes.values() if only is None else [self._changes[id(only)]]:
            if change.user is entry.user:
                change.key = entry.key if change.journey.revision else pseudonym(entry.key)
                change.erased = True

    def settle(self) -> list[Lesson]:
        lessons: list[Lesson] = []
        for change in self._unsettled.values():
            if change.journey.views:
                self._settle(change, lessons)
        self._unsettled = {}
        return lessons

    def publish(self, now: dict[int, float]) -> None:
        """Write the journeys that are over and have changed. `now` has each shard's time."""
        written = {number: format_time(time) for number, time in now.items()}
        changes = self._changes.values()
        over = [one for one in changes if one.journey.unpublished and not one.journey.is_open()]
        for change in sorted(over, key=attrgetter("journey.touched")):
            self._publish(change, written[change.shard.number])
        tally = self.output.tally
        for (old, new), count in Counter(self._moves).items():
            before, after = _COUNTS_IN.get(old, {old}), _COUNTS_IN.get(new, {new})
            tally.results.update({RESULT_NAMES[result]: count for result in after - before})
            tally.corrected.update({RESULT_NAMES[result]: count for result in before - after})
            if old == SENT:
                tally.results["shown"] += count

    def _settle(self, change: Change, lessons: list[Lesson]) -> None:
        journey, messages = change.journey, None
        results = change.results = journey.results()
        for position, view in enumerate(journey.views):
            result = results[position]
            if result != view.counted:
                self._moves.append((view.counted, result))
                view.counted, journey.unpublished = result, True
                if result in ABANDONING and not journey.lost:
                    journey.lost = True
                    self.output.tally.abandonment_cost += journey.cost
            if not (self._windowed or view.closed) and view.result() > SHOWN:
                view.closed = True
            # With no window, an unsubscribe that named no message is learnt at once too.
            ready = view.closed or (not self._windowed and result > SHOWN)
            learnt = result if ready and result != UNDELIVERED else SENT
            old_value = value = None
            if (response := view.response) is not None:
                self._count_revenue(journey, view, response)
                old_value = response.value_learnt
                if view.price is None and learnt in ACCEPTING:
                    value = view.revenue()
                response.value_learnt = value
            if learnt != view.learnt or value != old_value:
                messages = messages or journey.messages(len(results))
                lessons.append(
                    Lesson(
                        change.user, journey, position, messages[position], view.learnt, learnt,
                        old_value, value,
                    )
                )  # fmt: skip
                view.learnt = learnt

    def _count_revenue(self, journey: Journey, view: View, response: Response) -> None:
        revenue = view.revenue() if view.counted in ACCEPTING else 0.0
        if gain := revenue - response.revenue_counted:
            response.revenue_counted, journey.unpublished = revenue, True
            self.output.tally.revenue += max(gain, 0.0)
            self.output.tally.revenue_reversed += max(-gain, 0.0)

    def _publish(self, change: Change, written: str) -> None:
        journey, results, numbering = change.journey, change.results, change.shard.numbering
        messages, revenue, cost, accepted = journey.messages(journey.length), 0.0, 0.0, None
        if results and max(results) >= ACCEPTED:
            accepted = []
            for position, result in enumerate(results):
                if result in ACCEPTING:
                    revenue += journey.views[position].revenue()
                    accepted.append(messages[position])
                if result >= ABANDONED:
                    cost = journey.cost
        ended = ending_of(journey, results)
        if journey.length and not journey.revision:
            self.output.tally.endings[ended] += 1
        journey.revision, journey.unpublished = journey.revision + 1, False
        finished = FinishedJourney(
            JOURNEY_FORMAT,
            change.key.decode(),
            journey.id,
            journey.revision,
            format_time(journey.ts),
            written,
            GROUP_NAMES[journey.group],
            POLICY_NAMES[journey.policy],
            REASON_NAMES[journey.reason],
            msgspec.Raw(b"{}" if change.erased else journey.features),
            messages,
            [RESULT_NAMES[result] for result in results if result],
            revenue,
            cost,
            journey.payoff,
            journey.accept,
            journey.abandon,
            ended,
            journey.paced,
            accepted,
            f"{journey.series:x}" if journey.series else "",
            journey.number,
            tuple(numbering.begun) if journey.series == numbering.series else (),
            self._salt,
            change.user.is_suppressed(),
        )
        self.output.journeys.append((change.key, to_json(finished)))


def ending_of(journey: Journey, results: list[int]) -> str:
    if not journey.length and journey.ended is Ending.empty:
        return REASON_NAMES[journey.reason]
    if ABANDONED in results and journey.ended in (Ending.accepted, Ending.suppressed):
        return "abandoned"  # the click was on the unsubscribe link, or the leaving was traced here
    return ENDING_NAMES[journey.ended] if journey.ended else "completed"
