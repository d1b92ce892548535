"""The users and journeys that one batch has in hand, and what they were like before it."""

from collections.abc import Callable, Mapping

import msgspec

from stream_bandit.engine.events import Record
from stream_bandit.engine.journey import Journey
from stream_bandit.engine.outputs import Output
from stream_bandit.engine.shard import Shard
from stream_bandit.engine.user import APART, NEVER, User, decode_user, encode_user

Turn = tuple[int, Record, float, float]  # place in the batch, record, its time, the clock then


class Held(msgspec.Struct, gc=False):
    """A user, unpacked for the length of a batch."""

    key: bytes
    shard: Shard
    user: User
    stored: bytes | None
    alarm: float  # the one that the shard has for this user
    planning: bool = False  # an arrival waits for its plan,
    queue: list[Turn] = []  # and these later events wait behind it


class Change(msgspec.Struct, gc=False):
    """A journey, with its evidence as the batch found it."""

    key: bytes
    journey: Journey
    results: list[int]
    learnt: int
    forgotten: bool = False


class Workspace:
    def __init__(
        self,
        shards: Mapping[int, Shard],
        shard_of: Callable[[bytes], int],
        timing: int,
        output: Output,
    ) -> None:
        self._shards, self._shard_of, self._timing = shards, shard_of, timing
        self.held: dict[bytes, Held] = {}
        self.changes: dict[int, Change] = {}  # by the journey's identity
        self.output = output

    def hold(self, key: bytes, shard: Shard | None = None) -> Held:
        if (held := self.held.get(key)) is None:
            if shard is None:
                shard = self._shards[self._shard_of(key)]
            stored = shard.users.get(key)
            if stored is None:
                held = Held(key, shard, User(timing=self._timing), None, NEVER)
            else:
                user = decode_user(stored)
                held = Held(key, shard, user, stored, user.due)
                if user.timing != self._timing:
                    user.timing, user.due = self._timing, 0.0
            self.held[key] = held
        return held

    def hold_apart(self, held: Held, journey_id: str) -> Held | None:
        """The record of a journey that was set apart, if there is one."""
        key = held.key + APART + journey_id.encode()
        return self.hold(key, held.shard) if key in held.shard.users or key in self.held else None

    def set_apart(self, held: Held, journey: Journey) -> None:
        held.user.journeys.remove(journey)
        apart = self.hold(held.key + APART + journey.id.encode(), held.shard).user
        apart.journeys.append(journey)
        apart.due = held.user.due

    def changing(self, held: Held, journey: Journey) -> Change:
        """Call this before changing a journey's results."""
        if (change := self.changes.get(id(journey))) is None:
            change = Change(held.key, journey, journey.charged(), journey.learnt)
            self.changes[id(journey)] = change
        return change

    def put_back(self) -> None:
        """Pack the users into their shards, and log each one that changed."""
        changelog = self.output.changelog
        for key, held in self.held.items():
            user, shard = held.user, held.shard
            record = None if user.is_blank() else encode_user(user)
            if record == held.stored:
                continue
            changelog.append((shard.number, key, record))
            if record is None:
                del shard.users[key]
                continue
            shard.users[key] = record
            if user.due != held.alarm:
                shard.wake_at(user.due, key)
