"""The users of one partition: their store, their clock, and the totals kept over them."""

from collections.abc import Iterator, Mapping
from itertools import islice

import msgspec

from stream_bandit.journeys.records import APART, ERASED, read_header, read_user
from stream_bandit.journeys.user import NEVER, Header, Waiting
from stream_bandit.store.protocol import Store, Timer

_MOST_CHECKED = 2000


class Totals(msgspec.Struct, array_like=True):
    """Sums over a store's records, so that nobody need read them all."""

    users: int = 0
    erased: int = 0  # users kept under a hash
    held: int = 0
    waiting_bytes: int = 0

    def add(self, key: bytes, header: Header, sign: int) -> None:
        if key.startswith(ERASED):
            self.erased += sign
        elif APART not in key:
            self.users += sign
            self.held += sign * header.held
            self.waiting_bytes += sign * header.waiting_bytes


class Numbering(msgspec.Struct, array_like=True):
    """How many journeys have begun in each group. The report tells from it which are still open."""

    series: int = 0
    begun: list[int] = msgspec.field(default_factory=lambda: [0, 0, 0])


class Shard:
    """`timing` is the checksum of the settings that timers are now worked out from."""

    def __init__(self, number: int, store: Store, timing: int) -> None:
        self.number, self.store, self.timing = number, store, timing
        self.totals, self.numbering = Totals(), Numbering()
        self.has_erased = False  # since its store was last scrubbed
        self.clock = 0.0  # event time; zero until an event has brought one

    def restore(self, records: Mapping[bytes, bytes | None]) -> None:
        """Apply records of the changelog."""
        timers: list[Timer] = []
        send_timers: list[Timer] = []
        for (key, record), old in zip(records.items(), self.store.get(list(records)), strict=True):
            if old is not None:
                self.totals.add(key, read_header(old), -1)
            if record is not None:
                header = read_header(record)
                self.totals.add(key, header, 1)
                if self._needs_retiming(header):
                    timers.append((0.0, key))
                    continue
                if header.due != NEVER:
                    timers.append((header.due, key))
                if header.send_at != NEVER:
                    send_timers.append((header.send_at, key))
        self.store.put(records)
        self.store.timers.add(timers)
        self.store.send_timers.add(send_timers)

    def is_due(self, now: float) -> bool:
        return self.store.timers.earliest() <= now

    def sends_due(self, now: float) -> int:
        """In a large backlog, this includes the few whose journey has ended meanwhile."""
        chunks, keys = self.store.send_timers.peek(now), list[bytes]()
        for chunk in chunks:
            keys += chunk
            if len(keys) > _MOST_CHECKED:
                return len(keys) + sum(map(len, chunks))
        records = self.store.get(list(set(keys)))
        return sum(read_header(record).send_at <= now for record in records if record)

    def waiting(self) -> Iterator[Waiting]:
        """All feedback that waits for its arrival. This reads every record."""
        for _, record in islice(self.store.items(), None if self.totals.waiting_bytes else 0):
            if read_header(record).waiting_bytes:
                yield from read_user(record).waiting

    def _needs_retiming(self, header: Header) -> bool:
        return header.timing != self.timing and (header.due != NEVER or header.send_at != NEVER)
