"""The users that one batch has in hand: each is read from the store once, and written once."""

from collections.abc import Callable, Iterable

import msgspec

from stream_bandit.engine.shard import Shard
from stream_bandit.journeys.consent import Consent
from stream_bandit.journeys.journey import Journey
from stream_bandit.journeys.records import (
    APART,
    ERASED,
    encode_user,
    erased_key,
    erasure_of,
    read_header,
    read_user,
)
from stream_bandit.journeys.user import NEVER, Trace, User
from stream_bandit.journeys.view import UNPRICED
from stream_bandit.store.protocol import Timer

Records = dict[bytes, bytes | None]  # to put in a store


class Apart(msgspec.Struct, gc=False):
    """An older journey, in a record of its own so that a frequent user's record stays small."""

    journey: Journey | None  # None once it is forgotten
    stored: bytes | None = None
    timer: float = NEVER  # the one that the store has for it
    due: float = NEVER


class Entry(msgspec.Struct, gc=False):
    """One user, unpacked, and what the store held of them."""

    key: bytes
    shard: Shard
    user: User
    stored: bytes | None = None
    timer: float = NEVER  # the two that the store has for this user
    send_timer: float = NEVER
    was_held: bool = False
    apart: dict[str, Apart] | None = None  # those in hand, by journey id
    hashed: bool = False  # the user was erased, so their consent is kept under a hash
    trace: Trace | None = None  # of a recent erasure, and kept there too
    stored_hashed: bytes | None = None


class UserCache:
    """For one shard. `price` gives a message's revenue, for the views that format 1 stored."""

    def __init__(self, shard: Shard, price: Callable[[str], float]) -> None:
        self.shard, self._price = shard, price
        self.entries: dict[bytes, Entry] = {}
        self._woken_hashed: set[bytes] = set()  # erased users' records, whose timers ran out

    def load(self, keys: list[bytes]) -> None:
        self._unpack(zip(keys, self.shard.store.get(keys), strict=True))

    def load_due(self, keys: list[bytes], now: float) -> list[Entry]:
        """Of the users whose timers have run out, those who are due and were not yet in hand."""
        if hashed := {key for key in keys if key.startswith(ERASED)}:
            self._woken_hashed, keys = hashed, [key for key in keys if key not in hashed]
        owners = {key.partition(APART)[0] for key in keys if APART in key}
        wanted = dict.fromkeys(key.partition(APART)[0] for key in keys) if owners else keys
        fresh = [key for key in dict.fromkeys(wanted) if key not in self.entries]
        due = [
            (key, record)
            for key, record in zip(fresh, self.shard.store.get(fresh), strict=True)
            if key in owners or (record is not None and self._is_due(record, now))
        ]
        self._unpack(due)
        for key in keys if owners else ():
            user, apart, journey_id = key.partition(APART)
            if apart:
                self.load_apart(self.entries[user], journey_id.decode())
        return [self.entries[key] for key, _ in due]

    def load_apart(self, entry: Entry, journey_id: str) -> Apart | None:
        if entry.apart and journey_id in entry.apart:
            return entry.apart[journey_id]
        (record,) = self.shard.store.get([entry.key + APART + journey_id.encode()])
        if record is None:
            return None
        holder = read_user(record)
        apart = Apart(holder.journeys[0], record, holder.due, holder.due)
        if holder.timing != self.shard.timing:
            self._price_views(holder)
            apart.timer, apart.due = NEVER, 0.0
        entry.apart = entry.apart or {}
        entry.apart[journey_id] = apart
        return apart

    def load_all_apart(self, entry: Entry) -> list[Apart]:
        for key in self.shard.store.keys_apart(entry.key):
            self.load_apart(entry, key.partition(APART)[2].decode())
        return list(entry.apart.values()) if entry.apart else []

    def set_apart(self, entry: Entry, index: int) -> None:
        journey = entry.user.journeys.pop(index)
        entry.user.has_apart, entry.apart = True, entry.apart or {}
        apart = entry.apart.setdefault(journey.id, Apart(None))
        apart.journey, apart.due = journey, 0.0

    def write(self, now: float) -> None:
        """Put what changed in the store, and set its timers."""
        records: Records = {}
        timers: list[Timer] = []
        send_timers: list[Timer] = []
        totals = self.shard.totals
        for key, entry in self.entries.items():
            user = entry.user
            if entry.trace or entry.hashed or entry.stored_hashed:
                self._pack_hashed(entry, records, timers)
            if entry.apart:
                self._pack_apart(key, entry.apart, records, timers)
            record = None if not user.journeys and user.is_blank() else encode_user(user)
            if record != entry.stored:
                records[key] = record
                totals.users += (entry.stored is None) - (record is None)
                totals.held += user.held - entry.was_held
            if record is not None:
                if user.due != entry.timer and user.due != NEVER:
                    timers.append((user.due, key))
                if user.send_at != entry.send_timer and user.send_at != NEVER:
                    send_timers.append((user.send_at, key))
        store = self.shard.store
        store.put(records)
        store.timers.add(timers)
        store.send_timers.add(send_timers)
        if self._woken_hashed:
            self._end_traces(now)

    def _is_due(self, record: bytes, now: float) -> bool:
        header = read_header(record)
        return header.due <= now or header.send_at <= now or header.timing != self.shard.timing

    def _unpack(self, records: Iterable[tuple[bytes, bytes | None]]) -> None:
        shard, timing, entries = self.shard, self.shard.timing, {}
        for key, record in records:
            if record is None:
                entries[key] = Entry(key, shard, User(timing=timing))
                continue
            user = read_user(record)
            entry = entries[key] = Entry(
                key, shard, user, record, user.due, user.send_at, user.held
            )
            if user.timing != timing:
                self._price_views(user)
                user.timing, user.due, entry.timer, entry.send_timer = timing, 0.0, NEVER, NEVER
        if shard.totals.erased:
            self._unpack_hashed(list(entries.values()))
        self.entries.update(entries)

    def _unpack_hashed(self, entries: list[Entry]) -> None:
        records = self.shard.store.get([erased_key(entry.key) for entry in entries])
        for entry, record in zip(entries, records, strict=True):
            if record is not None:
                kept = read_user(record)
                entry.stored_hashed = record
                entry.trace = kept.erasure.trace if kept.erasure else None
                if kept.consent is not None:
                    kept.consent.merge(entry.user.consent or Consent())
                    entry.user.consent, entry.hashed = kept.consent, True

    def _pack_hashed(self, entry: Entry, records: Records, timers: list[Timer]) -> None:
        kept, key = User(erasure=erasure_of(entry.key, entry.trace)), erased_key(entry.key)
        if entry.hashed:
            kept.consent, entry.user.consent = entry.user.consent, None
        if entry.trace is not None:
            kept.due = entry.trace.until
        record = encode_user(kept) if kept.consent or entry.trace else None
        if record != entry.stored_hashed:
            records[key] = record
            self.shard.totals.erased += (entry.stored_hashed is None) - (record is None)
            timers += [(kept.due, key)] if entry.trace else ()

    def _end_traces(self, now: float) -> None:
        store, keys, records = self.shard.store, list(self._woken_hashed), Records()
        for key, record in zip(keys, store.get(keys), strict=True):
            if record is None or (kept := read_user(record)).due == NEVER or not kept.erasure:
                continue
            if kept.due > now:
                store.timers.add([(kept.due, key)])
                continue
            kept.due, kept.erasure.trace = NEVER, None
            records[key] = encode_user(kept) if kept.consent else None
            self.shard.totals.erased -= not kept.consent
        store.put(records)

    def _pack_apart(
        self,
        user: bytes,
        journeys: dict[str, Apart],
        records: Records,
        timers: list[Timer],
    ) -> None:
        for journey_id, apart in journeys.items():
            key, record = user + APART + journey_id.encode(), None
            if apart.journey is not None:
                holder = User(due=apart.due, timing=self.shard.timing, journeys=[apart.journey])
                record = encode_user(holder)
                if apart.due != apart.timer:
                    timers.append((apart.due, key))
            if record != apart.stored:
                records[key] = record

    def _price_views(self, user: User) -> None:
        for journey in user.journeys:
            for view, id in zip(journey.views, journey.messages(len(journey.views)), strict=True):
                if view.price == UNPRICED:
                    view.price = self._price(id)
                    if view.response and view.response.revenue_counted == UNPRICED:
                        view.response.revenue_counted = view.price
