"""All that is kept about one user. Its MessagePack form is the `state` topic's record."""

import math

import msgspec

from stream_bandit.events.outputs import DeadLetter
from stream_bandit.journeys.consent import Consent
from stream_bandit.journeys.journey import Journey

STATE_FORMAT = 2
NEVER = math.inf


class Waiting(msgspec.Struct, array_like=True, gc=False):
    """Feedback that came before its arrival."""

    until: float
    outcome: str
    journey_id: str | None
    message_id: str | None
    ts: float
    letter: DeadLetter  # for when the arrival never comes
    value: float | None = None
    permanent: bool = False

    def size(self) -> int:
        """Roughly its stored bytes. `waiting_bytes` sums these, so the formula is fixed."""
        return 256 + len(self.letter.value or b"") + len(self.letter.key or b"")


class Trace(msgspec.Struct, array_like=True, gc=False):
    """What outlasts an erasure for a while, so that it brings its user no more mail than before."""

    until: float
    written: float  # the erasure was
    last_send: float | None
    journeys: tuple[tuple[float, int], ...]  # until when each id is taken, and its hash


class Erasure(msgspec.Struct, array_like=True, gc=False):
    """In the record under an erased user's hash. The first three place it, as the id is gone."""

    placement: int  # the id's hash, as Kafka's partitioner works it out
    email_key: bytes  # the record's key and placement if ids come to be read as addresses
    email_placement: int
    trace: Trace | None = None


class Header(msgspec.Struct, array_like=True, gc=False):
    """The start of a user's record, which is all that a restore reads."""

    format: int = STATE_FORMAT
    due: float = NEVER  # no timer of this user's ends sooner
    waiting_bytes: int = 0
    timing: int = 0  # a checksum of the settings that `due` and `send_at` were worked out from
    send_at: float = NEVER  # no send is due sooner
    held: bool = False  # a running journey waits for feedback on its last send


class User(Header, array_like=True, gc=False):
    """Stored by position: a new field goes last, with a default."""

    consent: Consent | None = None
    journeys: list[Journey] = []  # oldest first
    waiting: tuple[Waiting, ...] = ()
    sent: tuple[tuple[float, str], ...] = ()  # views of journeys no longer here, for the rules
    has_apart: bool = False  # older journeys may have records of their own
    last_send: float | None = None
    last_shown: float | None = None  # the first `shown` of that send
    profile: bytes = b""  # the model's own: taste and wear
    profile_until: float = 0.0  # epoch seconds, after which the profile says nothing any more
    erasure: Erasure | None = None  # only in the record under a hashed key

    def is_suppressed(self) -> bool:
        return self.consent is not None and self.consent.is_suppressed()

    def is_blank(self) -> bool:
        return not (
            self.journeys or self.consent or self.waiting or self.sent or self.profile
        ) and not (self.has_apart or self.last_send)

    def running(self) -> Journey | None:
        """The paced journey that may yet send."""
        for journey in reversed(self.journeys):
            if journey.pacing is not None:
                return journey
        return None
