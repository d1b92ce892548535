"""The ways out: a user unsubscribes, bounces or is erased, or a journey is cancelled."""

from stream_bandit.engine.accounting import Accounts
from stream_bandit.engine.cache import Entry, UserCache
from stream_bandit.engine.clock import CLOCK_SKEW
from stream_bandit.engine.timers import take_waiting
from stream_bandit.events.inputs import Record
from stream_bandit.journeys import erasure, joining
from stream_bandit.journeys.consent import Consent, Stamp
from stream_bandit.journeys.journey import Journey
from stream_bandit.journeys.labels import Ending
from stream_bandit.journeys.user import NEVER, User
from stream_bandit.journeys.view import earliest
from stream_bandit.settings import Settings


class Leaving:
    """`wall` is given where records come from Kafka, and the clock may be far behind it."""

    def __init__(
        self, settings: Settings, cache: UserCache, accounts: Accounts, wall: float | None
    ) -> None:
        self._settings, self._wall = settings, wall
        self._cache, self._accounts, self._tally = cache, accounts, accounts.output.tally

    def leave(self, entry: Entry, record: Record, *, bounced: bool) -> None:
        consent = entry.user.consent = entry.user.consent or Consent()
        was_suppressed = consent.is_suppressed()
        consent.leave(Stamp.of_record(record, bounced=bounced))
        if consent.is_suppressed():
            if not was_suppressed:
                self._tally.hard_bounces += bounced
                self._tally.unsubscribes += not bounced
            for journey in entry.user.journeys:
                self._end(entry, journey, Ending.suppressed)

    def come_back(self, entry: Entry, record: Record) -> None:
        consent = entry.user.consent = entry.user.consent or Consent()
        consent.come_back(Stamp.of_record(record))

    def cancel(self, entry: Entry, journey: Journey) -> None:
        self._tally.repeated_feedback += not journey.is_open()
        self._end(entry, journey, Ending.cancelled)
        if journey.ended is Ending.timed_out:  # or a later view would open it again
            journey.ended = Ending.cancelled

    def erase(self, entry: Entry, record: Record, now: float) -> None:
        """A leaver's consent and a trace remain, under a hash. The model names nobody."""
        user, others = entry.user, self._cache.load_all_apart(entry)
        older = [apart.journey for apart in others if apart.journey is not None]
        trace = erasure.trace_of(entry.key, user, record.written, now, self._settings, older)
        trace.until += max((self._wall or now) - now, 0.0)
        entry.trace = erasure.merged(entry.trace, trace)
        for journey in user.journeys:
            self._end(entry, journey, Ending.erased)
            if journey.close_windows(0.0, NEVER)[0]:  # an unsubscribe often comes just before
                self._accounts.change(entry, journey)
        for apart in others:
            apart.journey = None
        take_waiting(entry, list(user.waiting))
        self._accounts.anonymise(entry)
        entry.user = User(
            timing=user.timing, consent=user.consent if user.is_suppressed() else None
        )
        entry.hashed = entry.hashed or user.is_suppressed()
        entry.shard.has_erased = True
        self._tally.erasures += 1

    def drop(self, entry: Entry, journey: Journey) -> None:
        """Keep only a trace of a journey that its user's erasure overtook."""
        trace = erasure.trace_of(entry.key, User(), 0.0, journey.touched, self._settings, [journey])
        entry.trace = erasure.merged(entry.trace, trace)
        entry.user.journeys = [other for other in entry.user.journeys if other is not journey]
        self._accounts.anonymise(entry, journey)

    def charge(self, entry: Entry, named: Journey | None, ts: float) -> None:
        """Put an unsubscribe that names no message on the user's last view, once."""
        user, journey = entry.user, named
        if named is not None and named.is_open():
            self._end(entry, named, Ending.abandoned)
        if named is None or named.last_seen() is None:
            if joining.bearing_the_cost(user, ts):
                self._tally.repeated_feedback += 1
                return
            journey = joining.last_viewed(user, ts, CLOCK_SKEW) or named
        else:
            named.left_here = True
        if journey is not None:
            self._tally.repeated_feedback += journey.left is not None
            self._put_on(entry, journey, ts)

    def review_charge(self, entry: Entry, opened: float) -> None:
        """News of a view may show that such an unsubscribe belongs to another journey."""
        user = entry.user
        for journey in user.journeys:
            if (ts := journey.left) is None or journey.left_here or opened > ts + CLOCK_SKEW:
                continue
            others = [one for one in joining.bearing_the_cost(user, ts) if one is not journey]
            named = next((one for one in others if joining.names_its_abandonment(one)), None)
            rightful = named or joining.last_viewed(user, ts, CLOCK_SKEW)
            if rightful is not None and rightful is not journey:
                rightful.lost, journey.lost = rightful.lost or journey.lost, False
                journey.left = None
                self._accounts.change(entry, journey)
                self._put_on(entry, rightful, ts)

    def _put_on(self, entry: Entry, journey: Journey, ts: float) -> None:
        journey.left = earliest(journey.left, ts)
        self._end(entry, journey, Ending.abandoned)
        journey.respond(Ending.abandoned)
        self._accounts.change(entry, journey)

    def _end(self, entry: Entry, journey: Journey, why: Ending) -> None:
        if journey.is_open():
            if journey.pacing is not None:
                entry.user.send_at, entry.user.held = NEVER, False
            journey.end(why)
            self._accounts.change(entry, journey)
