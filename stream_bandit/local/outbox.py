"""The sends that a `Bandit` has made and not yet handed out."""

from collections.abc import Container, Iterable
from typing import Any, NamedTuple

import msgspec

from stream_bandit.events.timestamps import parse_ts
from stream_bandit.journeys.journey import Journey
from stream_bandit.journeys.labels import Ending
from stream_bandit.journeys.records import read_user
from stream_bandit.store.protocol import Store

_CALLED_OFF = (Ending.accepted, Ending.abandoned, Ending.cancelled, Ending.suppressed)
_ROUNDING = 0.001  # seconds, of a time as text


class Send(NamedTuple):
    """Deliver this message now. It has the fields of a record of the `sends` topic."""

    user_id: str
    journey_id: str
    message_id: str
    position: int
    send_id: str
    ts: str
    expires: str
    context: dict[str, Any]

    @classmethod
    def of(cls, record: bytes) -> "Send":
        fields = msgspec.json.decode(record)
        return cls._make(fields[name] for name in cls._fields)


class Outbox:
    """A send is dropped once `store` shows that its user has left or its journey was called off."""

    def __init__(self, store: Store, sends: Iterable[Send] = ()) -> None:
        self._store, self._sends = store, list(sends)
        self._withdrawn: dict[str, int] = {}  # by user, how many sends the list had by then

    def add(self, send: Send) -> None:
        self._sends.append(send)

    def withdraw(self, user: str) -> None:
        """Drop the sends made so far to an erased user, who may arrive again as if new."""
        if self._sends:
            self._withdrawn[user] = len(self._sends)

    def peek(self) -> list[Send]:
        return [send for send in self._not_withdrawn() if self._journey(send)]

    def take(self) -> list[Send]:
        sends, self._sends, self._withdrawn = self.peek(), [], {}
        return sends

    def expire(self, now: float, catalog: Container[str]) -> list[Send]:
        """Drop what expired or left the catalog. Returns the sends that hold up their journeys."""
        sends, self._sends, self._withdrawn, holding = self._not_withdrawn(), [], {}, []
        for send in sends:
            if parse_ts(send.expires) + _ROUNDING >= now and send.message_id in catalog:
                self._sends.append(send)
            elif (own := self._journey(send)) and own.is_held() and own.length == send.position:
                holding.append(send)
        return holding

    def _not_withdrawn(self) -> list[Send]:
        sends, withdrawn = enumerate(self._sends), self._withdrawn
        return [send for place, send in sends if place >= withdrawn.get(send.user_id, 0)]

    def _journey(self, send: Send) -> Journey | None:
        """The send's journey, if it is still wanted."""
        (record,) = self._store.get([send.user_id.encode()])
        if record is None or (user := read_user(record)).is_suppressed():
            return None
        own = (journey for journey in user.journeys if journey.id == send.journey_id)
        return next((journey for journey in own if journey.ended not in _CALLED_OFF), None)
