"""Joins feedback to its journey and view, or holds it until the journey comes."""

from collections.abc import Callable

from stream_bandit.engine.accounting import Accounts
from stream_bandit.engine.cache import Entry
from stream_bandit.engine.clock import CLOCK_SKEW
from stream_bandit.engine.leaving import Leaving
from stream_bandit.engine.timers import Timers, take_waiting
from stream_bandit.events.inputs import Feedback, Record
from stream_bandit.events.timestamps import DateAlone
from stream_bandit.journeys import joining
from stream_bandit.journeys.consent import latest_instant
from stream_bandit.journeys.journey import Journey
from stream_bandit.journeys.labels import Ending
from stream_bandit.journeys.rules import Rules
from stream_bandit.journeys.user import Waiting
from stream_bandit.journeys.view import (
    ABANDONED,
    ACCEPTED,
    RESULT_NAMES,
    SENT,
    SHOWN,
    UNDELIVERED,
    View,
    earliest,
)
from stream_bandit.settings import Settings

MAX_WAITING_BYTES_A_USER = 512 * 1024
MAX_WAITING_BYTES_A_SHARD = 64 * 1024 * 1024

_RESULTS = {RESULT_NAMES[result]: result for result in range(SHOWN, ABANDONED + 1)}
_DAY = 86400.0


class Joiner:
    """`price` gives what a click on a message earns today."""

    def __init__(
        self,
        settings: Settings,
        rules: Rules,
        timers: Timers,
        leaving: Leaving,
        accounts: Accounts,
        price: Callable[[str], float | None],
    ) -> None:
        self._window, self._grace = settings.response_window, settings.early_feedback_grace
        self._ttl, self._rules, self._price = settings.journey_ttl, rules, price
        self._timers, self._leaving, self._accounts = timers, leaving, accounts
        self._output = accounts.output

    def take(self, entry: Entry, record: Record, event: Feedback, ts: float, now: float) -> None:
        result = _RESULTS.get(event.outcome)
        if event.outcome == "resubscribed":
            self._leaving.come_back(entry, record)
        elif event.outcome == "erased":
            self._leaving.erase(entry, record, now)
        elif event.message_id is not None or result is None or result == ABANDONED:
            self._join(entry, record, event, ts, now)
        if result == ABANDONED or (result == UNDELIVERED and event.permanent):
            self._leaving.leave(entry, record, bounced=result == UNDELIVERED)

    def release(self, entry: Entry, journey: Journey, now: float) -> None:
        """Apply the feedback that has waited for this journey."""
        meant = [
            early
            for early in entry.user.waiting
            if early.journey_id == journey.id
            or (
                early.journey_id is None
                and journey.ts <= early.ts + CLOCK_SKEW
                and journey.position(early.message_id or "") is not None
            )
        ]
        for early in take_waiting(entry, meant):
            if not self._apply(entry, journey, early, early.ts, now):
                early.letter.reason, early.letter.detail = "not_offered", _not_offered(early)
                self._output.refuse(early.letter)

    def _join(self, entry: Entry, record: Record, event: Feedback, ts: float, now: float) -> None:
        user, journey = entry.user, None
        if event.journey_id is not None:
            for journey in reversed(user.journeys):
                if journey.id == event.journey_id:
                    break
            else:
                journey = self._timers.find(entry, event.journey_id, now)
        elif event.outcome == "cancelled":
            for open_one in user.journeys:
                if open_one.is_open() and open_one.ts <= latest_instant(ts) + CLOCK_SKEW:
                    self._apply(entry, open_one, event, ts, now)
            return
        elif event.message_id is None:
            self._leaving.charge(entry, None, _end_of(ts))
            return
        else:
            responds = _RESULTS[event.outcome] >= ACCEPTED
            journey = joining.offering(user, event.message_id, _end_of(ts), CLOCK_SKEW, responds)
        if journey is None:
            letter = record.dead_letter("unknown_journey", _unknown(event))
            early = Waiting(
                now + self._grace, event.outcome, event.journey_id, event.message_id, float(ts),
                letter, event.value, bool(event.permanent),
            )  # fmt: skip
            self._wait(entry, early)
        elif not self._apply(entry, journey, event, ts, now):
            self._output.refuse(record.dead_letter("not_offered", _not_offered(event)))

    def _apply(
        self, entry: Entry, journey: Journey, event: Feedback | Waiting, ts: float, now: float
    ) -> bool:
        """Returns False if the journey did not offer the message."""
        user, result = entry.user, _RESULTS.get(event.outcome)
        if result is None:
            self._leaving.cancel(entry, journey)
            return True
        if event.message_id is None:
            self._leaving.charge(entry, journey, _end_of(ts))
            return True
        if (position := journey.position(event.message_id)) is None:
            return False
        if type(ts) is not float:
            ts = float(ts)
        if position >= len(journey.views):
            self._add_views(entry, journey, position, event.message_id, ts)
            before = SENT
        else:
            before = journey.views[position].result()
        view = journey.views[position]
        journey.report(position, result, ts, event.value, bool(event.permanent))
        if before and before == view.result() and event.value is None:
            self._output.tally.repeated_feedback += 1
        self._accounts.change(entry, journey)
        if ts > journey.touched:
            journey.touched = ts
        if self._window is not None and view.opened + self._window < user.due:
            user.due = view.opened + self._window
        if journey.paced:
            self._pace(entry, journey, view, ts if result == SHOWN else None, now)
        if user.consent is not None:
            self._leaving.review_charge(entry, view.opened)
        return True

    def _add_views(
        self, entry: Entry, journey: Journey, position: int, message: str, ts: float
    ) -> None:
        """In a journey that the team sends, the first news of a message is what makes its view."""
        first, opened, user = len(journey.views), max(ts, journey.ts), entry.user
        if position > first:
            passed_over = journey.messages(position)[first:]
            journey.views += [View(opened, self._price(id)) for id in passed_over]
        journey.views.append(View(opened, self._price(message)))
        if entry.apart and journey.id in entry.apart and entry.apart[journey.id].journey is journey:
            self._rules.remember(user, journey, first)
        elif journey.ended and journey.ended is Ending.timed_out and not user.is_suppressed():
            journey.ended = Ending.none  # it is still being sent
        if journey.touched + self._ttl < user.due:
            user.due = journey.touched + self._ttl

    def _pace(
        self, entry: Entry, journey: Journey, view: View, shown: float | None, now: float
    ) -> None:
        user, moved = entry.user, False
        if shown is not None and view.sent is not None and view.sent == user.last_send:
            first = earliest(user.last_shown, max(shown, view.sent))
            user.last_shown, moved = first, first != user.last_shown
        self._timers.schedule(user, now, anew=moved)
        if journey.pacing is not None and journey.length == journey.pacing.max_length:
            self._timers.run(entry, now)

    def _wait(self, entry: Entry, early: Waiting) -> None:
        user, totals, size = entry.user, entry.shard.totals, early.size()
        if (
            user.waiting_bytes + size > MAX_WAITING_BYTES_A_USER
            or totals.waiting_bytes + size > MAX_WAITING_BYTES_A_SHARD
        ):
            early.letter.reason = "too_much_waiting"
            early.letter.detail += (
                ", and early feedback is at its limit (512 KiB a user, 64 MiB a shard)"
            )
            self._output.refuse(early.letter)
            return
        user.waiting += (early,)
        user.waiting_bytes += size
        totals.waiting_bytes += size
        user.due = min(user.due, early.until)
        self._output.tally.early_feedback += 1


def _end_of(ts: float) -> float:
    """An event with a date alone may answer anything of that day."""
    return ts + _DAY if type(ts) is DateAlone else float(ts)


def _not_offered(event: Feedback | Waiting) -> str:
    return f"journey {event.journey_id!r} did not offer message {event.message_id!r}"


def _unknown(event: Feedback) -> str:
    if event.journey_id is None:
        return f"no remembered journey of this user offered message {event.message_id!r}"
    return f"journey {event.journey_id!r} is not known for this user"
