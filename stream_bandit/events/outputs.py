"""What the engine publishes. The JSON form of the two records is part of the public contract."""

from collections import Counter
from dataclasses import dataclass, field

import msgspec

JOURNEY_FORMAT = 1
PAUSE_KEY = b"pause"
SILENT_VIEWS_ADVICE = (
    "views stayed at shown until their journey was forgotten; "
    "if the pipeline reports no skips, set response_window"
)
DEAD_LETTER_REASONS = (
    "malformed",
    "over_limit",
    "unknown_journey",
    "not_offered",
    "too_much_waiting",
)

Published = tuple[bytes, bytes]  # a user's id, and a record of an output topic as JSON
to_json = msgspec.json.Encoder().encode


class Answer(msgspec.Struct, gc=False):
    """A record of the `sequences` topic."""

    user_id: str
    journey_id: str
    ts: str
    messages: list[str]
    expected_payoff: float
    reason: str
    policy: str


class PacedAnswer(Answer, gc=False):
    """The same where the service runs the journey. Its messages are a forecast."""

    paced: bool = True


class Send(msgspec.Struct, gc=False):
    """A record of the `sends` topic: deliver this message now."""

    user_id: str
    journey_id: str
    message_id: str
    position: int  # from 1
    send_id: str
    ts: str
    expires: str
    context: msgspec.Raw  # a JSON object


class Switch(msgspec.Struct):
    """The record of the `control` topic under `PAUSE_KEY`. The latest one holds."""

    paused: bool
    ts: str
    reason: str = ""


class FinishedJourney(msgspec.Struct, gc=False):
    """A record of the `journeys` topic. The highest `revision` of a journey is the true one."""

    format: int
    user_id: str
    journey_id: str
    revision: int
    ts: str  # of the arrival, ISO 8601
    written: str  # the engine's clock when this revision was written
    group: str  # bandit, control or holdout
    policy: str
    reason: str
    features: msgspec.Raw  # a JSON object
    messages: list[str]
    results: list[str]  # of the first messages; those beyond it have no event
    revenue: float  # earned by its accepted views
    abandonment_cost: float  # lost if a view was abandoned, else 0
    expected_payoff: float  # these three are the model's best estimates at the arrival
    expected_accept: float
    expected_abandon: float
    # The first release wrote none of the rest.
    ended: str = ""  # why
    paced: bool = False
    accepted: list[str] | None = None  # messages whose click stands, though the user left later
    # Journeys are numbered from 1 in order of arrival, within a series and a group. A number up
    # to `begun` that has no record is a journey still open. Each shard has a series of its own.
    series: str = ""
    number: int = 0
    begun: tuple[int, ...] = ()  # in the series by `written`: bandit, control, holdout
    salt: str = ""  # a short hash of the `group_salt` in force by `written`, if one is set
    suppressed: bool | None = None  # whether the user is, by `written`


class DeadLetter(msgspec.Struct, gc=False):
    """A refused record, with where it came from."""

    reason: str  # one of DEAD_LETTER_REASONS
    detail: str
    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None


@dataclass(slots=True)
class Tally:
    """What one batch did. It reaches the metrics only once the batch is committed."""

    arrivals: int = 0
    feedback: int = 0
    repeated_arrivals: int = 0
    repeated_feedback: int = 0  # joined its journey and changed nothing
    early_feedback: int = 0  # had to wait for its arrival
    unknown_eligible: int = 0
    silent_views: int = 0  # left at `shown` until forgotten, for want of a response window
    unsubscribes: int = 0  # users newly suppressed
    hard_bounces: int = 0  # users newly suppressed by one
    erasures: int = 0
    unknown_zones: int = 0  # arrivals whose `timezone` is no IANA name
    future_events: int = 0  # stamped later than they were written
    furthest_ahead: float = 0.0  # in seconds, of those
    revenue: float = 0.0
    revenue_reversed: float = 0.0  # an accepted view turned out to be abandoned
    abandonment_cost: float = 0.0  # once a journey
    reasons: Counter[str] = field(default_factory=Counter)  # sequences by reason
    outcomes: Counter[str] = field(default_factory=Counter)  # feedback as it was reported
    endings: Counter[str] = field(default_factory=Counter)  # journeys with messages, by `ended`
    sends: Counter[str] = field(default_factory=Counter)  # by group
    send_delays: Counter[str] = field(default_factory=Counter)  # put off by `cap` or `quiet_hours`
    lengths: Counter[int] = field(default_factory=Counter)  # sequences by length, 0 included
    # Views that reached each result. All count as `shown`, whether that was reported or implied.
    results: Counter[str] = field(default_factory=Counter)
    corrected: Counter[str] = field(default_factory=Counter)  # views that left a result past shown
    dead_letters: Counter[str] = field(default_factory=Counter)  # by reason
    neutral_features: Counter[str] = field(default_factory=Counter)  # by declared feature
    unknown_fields: Counter[str] = field(default_factory=Counter)  # by name


@dataclass(slots=True)
class Output:
    """All that one batch produced. It is published whole or not at all."""

    answers: list[Published] = field(default_factory=list)
    asked_at: list[float] = field(default_factory=list)  # when each answer's arrival was written
    sends: list[Published] = field(default_factory=list)
    due_at: list[float] = field(default_factory=list)  # when each send fell due
    # For each answer and send, the place in the batch of the record that it follows.
    answer_places: list[int] = field(default_factory=list)
    send_places: list[int] = field(default_factory=list)
    journeys: list[Published] = field(default_factory=list)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)

    def refuse(self, letter: DeadLetter) -> None:
        self.dead_letters.append(letter)
        self.tally.dead_letters[letter.reason] += 1
