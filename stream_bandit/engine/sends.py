"""One step of a paced journey: may a message go now, and then the send itself."""

import hashlib
import math
from collections.abc import Callable, Mapping
from functools import cache

import msgspec

from stream_bandit.engine.accounting import Accounts
from stream_bandit.engine.cache import Entry
from stream_bandit.engine.clock import Moment
from stream_bandit.engine.planning import Request
from stream_bandit.events.catalog import Message
from stream_bandit.events.outputs import Published, Send, to_json
from stream_bandit.events.timestamps import format_time
from stream_bandit.journeys.journey import Journey, Pacing
from stream_bandit.journeys.labels import GROUP_NAMES, Ending
from stream_bandit.journeys.quiet_hours import QuietHours
from stream_bandit.journeys.rules import Rules
from stream_bandit.journeys.user import NEVER, User
from stream_bandit.journeys.view import SENT, View
from stream_bandit.settings import Settings

_FORECAST_HOLDS = 60.0  # seconds for which an arrival's plan serves for its first send
_read_features = msgspec.json.Decoder().decode


class Sender:
    """`price` gives what a click on a message earns today."""

    def __init__(
        self,
        settings: Settings,
        rules: Rules,
        quiet_hours: QuietHours | None,
        messages: Mapping[str, Message],
        longest: int,
        accounts: Accounts,
        price: Callable[[str], float | None],
    ) -> None:
        self._every, self._ttl = settings.send_every or 0.0, settings.journey_ttl
        self._rules, self._quiet_hours, self._zone = rules, quiet_hours, settings.timezone
        self._messages, self._longest, self._price = messages, longest, price
        self._accounts, self._tally = accounts, accounts.output.tally
        self._format_time = cache(format_time)  # a worker makes a batch's sends at one time
        self.made: list[tuple[int, float, Published]] = []  # with its place, and when it was due

    def request(self, entry: Entry, now: float, forecast: Request | None) -> Request | None:
        """What to plan for a send that is due, or None if the send is put off or called off."""
        user = entry.user
        if (journey := user.running()) is None or (pacing := journey.pacing) is None:
            user.send_at = NEVER
            return None
        room = min(pacing.max_length, self._longest) - journey.length
        if user.is_suppressed() or room <= 0:
            self._end(entry, journey, Ending.max_length if room <= 0 else Ending.suppressed)
            return None
        if (allowed := self._first_allowed(user, pacing, now)) > now:
            user.send_at = allowed
            return None
        if forecast is not None and self._holds(forecast, now):
            return forecast
        features = _read_features(journey.features)
        sent = journey.messages(journey.length)
        return Request(
            user, journey.group, features, journey.cost, now, pacing.eligible, room, sent
        )

    def send(self, entry: Entry, plan: Request, moment: Moment) -> None:
        user, now = entry.user, moment.time
        journey = user.running()
        assert journey is not None  # `request` found it, and the user has had no event since
        assert journey.pacing is not None
        if not plan.messages:
            self._end(entry, journey, Ending[plan.reason.name])
            return
        message = plan.messages[0]
        journey.offer([message])
        journey.views.append(View(now, self._price(message), SENT, sent=now))
        journey.touched = max(journey.touched, now)
        expires = min(
            now + self._every,
            self._messages[message].active_until,
            self._quiet(journey.pacing, now)[1],
        )
        name = b"%s\xff%s\xff%d %r" % (entry.key, journey.id.encode(), journey.length, now)
        send = Send(
            entry.key.decode(),
            journey.id,
            message,
            journey.length,
            hashlib.blake2b(name, digest_size=12).hexdigest(),
            self._format_time(now),
            self._format_time(expires),
            msgspec.Raw(journey.pacing.context),
        )
        self.made.append((moment.place, user.send_at, (entry.key, to_json(send))))
        self._tally.sends[GROUP_NAMES[journey.group]] += 1
        user.last_send, user.last_shown, user.send_at, user.held = now, None, NEVER, True
        user.due = min(user.due, journey.touched + self._ttl)

    def _first_allowed(self, user: User, pacing: Pacing, now: float) -> float:
        if user.last_send is not None and (free := user.last_send + self._every) > now:
            return free
        if self._rules.memory and (free := self._rules.cap_frees_at(user)) > now:
            self._tally.send_delays["frequency_cap"] += 1
            return free
        quiet, change = self._quiet(pacing, now)
        if quiet:
            self._tally.send_delays["quiet_hours"] += 1
        return change if quiet else now

    def _quiet(self, pacing: Pacing, now: float) -> tuple[bool, float]:
        if self._quiet_hours is None:
            return False, math.inf
        return self._quiet_hours.around(now, pacing.zone or self._zone)

    def _holds(self, forecast: Request, now: float) -> bool:
        first = self._messages[forecast.messages[0]]
        return abs(now - forecast.ts) < _FORECAST_HOLDS and (
            first.active_from <= now < first.active_until
        )

    def _end(self, entry: Entry, journey: Journey, why: Ending) -> None:
        journey.end(why)
        entry.user.send_at = NEVER
        entry.user.due = min(entry.user.due, journey.touched + self._ttl)
        self._accounts.change(entry, journey)
