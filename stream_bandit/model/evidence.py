"""Every share's evidence, and its sum: the only state that the model has."""

from collections.abc import Iterable, Sequence

import numpy as np

from stream_bandit.errors import UserError
from stream_bandit.model import records
from stream_bandit.model.arrays import Floats, Ints, grown
from stream_bandit.model.ledger import Addition, Ledger, decay
from stream_bandit.model.records import Key, UsersRecord


class Evidence:
    """Sums run over the ledgers in the order of their keys, so load order changes no digit."""

    def __init__(self, layout: str, moment_size: int, half_life: float | None) -> None:
        self.half_life = half_life
        self.ids: list[str] = []  # by row
        self.clock = 0.0  # the latest time in any record
        self.version = 0  # rises with every change to a message's evidence
        self.versions = np.zeros(0, np.int64)  # by row: the version of its latest change
        self._layout, self._moment_size = layout, moment_size
        self._rows: dict[str, int] = {}
        self._ledgers: dict[Key, Ledger] = {}
        # Records of other layouts lend their counts, and are handed back untouched.
        self._foreign: dict[str, bytes] = {}
        self._unsent: set[int | None] = set()  # None stands for the users record
        self._key = Key("local", layout, repr(float(half_life or 0)), None)

    def rows(self, ids: Sequence[str]) -> Ints:
        known = self._rows
        return np.array([known[id] if id in known else self._add_row(id) for id in ids], np.intp)

    def _add_row(self, id: str) -> int:
        self._rows[id] = row = len(self.ids)
        self.ids.append(id)
        self.versions = grown(self.versions, row + 1)
        for ledger in self._ledgers.values():
            ledger.reserve(row + 1)
        return row

    def _ledger(self, key: Key) -> Ledger:
        if key not in self._ledgers:
            ledger = Ledger(self._moment_size if key.layout == self._layout else 0)
            ledger.reserve(len(self.ids))
            self._ledgers = dict(sorted({**self._ledgers, key: ledger}.items()))
        return self._ledgers[key]

    def write_to(self, share: str) -> None:
        if "/" in share:
            raise ValueError(f"a share's name cannot hold a slash: {share!r}")
        if share != self._key.share:
            self._key = self._key._replace(share=share)
            self._unsent.clear()

    def count_users(self, users: int, now: float) -> None:
        self._ledger(self._key).count_users(users, now, self.half_life)
        self.clock = max(self.clock, now)
        self._unsent.add(None)

    def add(self, new: Addition, revenue: list[float]) -> None:
        self._ledger(self._key).add(new, revenue, self.half_life)
        self.clock = max(self.clock, float(new.time.max()))
        self._unsent.update(new.rows.tolist())
        self.versions[new.rows] = self.version = self.version + 1

    def load(self, name: str, value: bytes) -> None:
        key, record = records.decode(name, value)
        if isinstance(record, UsersRecord):
            self._ledger(key).users = record
        else:
            if key.layout != self._layout:
                self._foreign[name] = value
            elif not _is_sound(record.moments, self._moment_size):
                raise UserError(f"model record {name!r} cannot be read: its moments are damaged")
            id = key.message or ""
            row = self._rows[id] if id in self._rows else self._add_row(id)
            self._ledger(Key(*key[:3], None)).put(row, record)
            self.versions[row] = self.version = self.version + 1
        self.clock = max(self.clock, record.time)

    def drain(self) -> dict[str, bytes]:
        unsent, self._unsent = self._unsent, set()
        return self._encode(self._key, unsent)

    def dump(self) -> dict[str, bytes]:
        everything: dict[str, bytes] = {}
        for key, ledger in self._ledgers.items():
            everything |= self._encode(key, [None] if ledger.users.users else [])
            if key.layout == self._layout:
                everything |= self._encode(key, np.flatnonzero(ledger.present).tolist())
        return dict(sorted((everything | self._foreign).items()))

    def _encode(self, key: Key, rows: Iterable[int | None]) -> dict[str, bytes]:
        encoded = {}
        for row in rows:
            ledger = self._ledgers[key]
            if row is None:
                encoded[str(key)] = records.encode(ledger.users)
            else:
                encoded[str(Key(*key[:3], self.ids[row]))] = records.encode(ledger.record(row))
        return encoded

    def users(self) -> tuple[float, float]:
        """The users planned for, forgotten as the evidence is, and their share of all users."""
        tallies = [ledger.users for ledger in self._ledgers.values()]
        everyone = max(sum(tally.users for tally in tallies), 1)
        if self.half_life is None:
            return everyone, 1.0
        kept = decay(self.clock - np.array([tally.time for tally in tallies]), self.half_life)
        recent = max(float(kept @ [tally.recent for tally in tallies]), 1)
        return recent, recent / everyone

    def counts(self) -> Floats:
        """Views, accepts and abandons by row (R, 3), exact."""
        total = np.zeros((len(self.ids), 3))
        for ledger in self._ledgers.values():
            total += ledger.counts[: len(total)]
        return total

    def recent(self) -> Floats:
        """The counts that a fit should weigh (R, 3): decayed to the clock under a half-life."""
        if self.half_life is None:
            return self.counts()
        total = np.zeros((len(self.ids), 3))
        for ledger in self._ledgers.values():
            kept = decay(self.clock - ledger.time[: len(total)], self.half_life)
            total += kept[:, None] * ledger.recent[: len(total)]
        return total

    def moments(self, rows: Ints) -> Floats:
        """The feature evidence of some rows, decayed to the clock."""
        total = np.zeros((len(rows), self._moment_size))
        for key, ledger in self._ledgers.items():
            if key.layout == self._layout:
                part = ledger.moments[rows]
                if self.half_life is not None:
                    part *= decay(self.clock - ledger.time[rows], self.half_life)[:, None]
                total += part
        return total

    def featured_views(self) -> float:
        """About how many views have come with the present features."""
        personal = (one for one in self._ledgers.values() if one.moments.shape[1])
        return float(sum(one.moments[: len(self.ids), 0].sum() for one in personal))

    def recorded(self) -> Ints:
        """The rows that any share has a record of."""
        present = np.zeros(len(self.ids), np.bool_)
        for ledger in self._ledgers.values():
            present |= ledger.present[: len(present)]
        return np.flatnonzero(present)

    def revenue(self, id: str) -> float:
        """The revenue in the message's latest record, or 0."""
        row = self._rows.get(id)
        if row is None:
            return 0.0
        seen = [
            (one.time[row], one.revenue[row]) for one in self._ledgers.values() if one.present[row]
        ]
        return float(max(seen)[1]) if seen else 0.0


def _is_sound(moments: bytes, size: int) -> bool:
    if len(moments) != 8 * size:
        return False
    return not size or bool(np.abs(np.frombuffer(moments, "<f8")).max() < 1e30)
