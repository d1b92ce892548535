"""The internal topics' own records, besides users and the model's evidence. See docs/design.md."""

from collections.abc import Iterable

import msgspec

from stream_bandit.formats import reader
from stream_bandit.journeys.records import APART
from stream_bandit.model.learner import Learner

FORMAT = 2
CHECKPOINT_KEY = APART
LAYOUT_KEY = b"layout"
ACCEPTED_LOSS_KEY = b"accepted-loss"
HALT_KEY = b"halt"
FILLER_KEY = b"\xfd"  # only ever a tombstone, which gives a log a last record to read up to
WATERMARKS_KEY = b"watermarks"
STATUS_KEY = b"status"

ARRIVALS, FEEDBACK = INPUTS = "arrivals", "feedback"
Input = tuple[str, int]  # ARRIVALS or FEEDBACK, and a partition


def home_shard(input: Input, shards: int) -> int:
    """Keyed by user, as Java's client does it, all of a partition's events are for this shard."""
    return input[1] % shards


class Offsets(msgspec.Struct, array_like=True):
    """Where to go on in the inputs. A partition that is not listed is new, and starts at 0."""

    topic_ids: dict[str, str]  # by role: the offsets mean nothing in a topic made anew
    positions: list[tuple[Input, int]]


class Checkpoint(msgspec.Struct, array_like=True):
    """In each partition of the state topic, after the users of each transaction."""

    format: int = FORMAT
    clock: float = 0.0
    offsets: Offsets | None = None  # all of this shard's events before them have been applied
    series: int = 0  # these two number its journeys
    begun: tuple[int, ...] = (0, 0, 0)
    accepted_loss: str = ""  # the last `AcceptedLoss.token`, which cannot serve again
    rerouted: list[tuple[Input, int]] = []  # format 1's: the last reroute offset applied of each


class Layout(msgspec.Struct, array_like=True):
    """In the model topic. Users are placed by `shards` and `user_ids`, so neither can change."""

    format: int
    shards: int
    user_ids: str = "exact"
    starts: Offsets | None = None  # for a shard with no checkpoint; the first worker sets them
    state_topic_id: str = ""  # it sets this too
    imported: Offsets | None = None  # how far an imported file had come in feedback, if it says


class AcceptedLoss(msgspec.Struct, array_like=True):
    """In the model topic: an operator's word to go on, though feedback may have been lost."""

    format: int
    token: str
    feedback_topic_id: str
    starts: dict[int, int] = {}  # the earliest offset that each of its partitions then had


class Halt(msgspec.Struct, array_like=True):
    """In the model topic: feedback may have been lost, so every worker stands still."""

    format: int
    cause: str
    outdated: str  # the `AcceptedLoss.token` from before it, if any. Another one lifts it
    cut_back: list[Input] = []  # partitions to read again from their start

    def stands(self, accepted: AcceptedLoss | None) -> bool:
        return self.outdated == (accepted.token if accepted else "")


class Watermark(msgspec.Struct, array_like=True, gc=False):
    """From `since` up to `upto`, an input partition holds events of its home shard only."""

    input: Input
    topic_id: str
    since: int
    upto: int
    time: float  # the latest event time before `upto`


class Watermarks(msgspec.Struct, array_like=True):
    """In the first partition of the reroute topic, outside any transaction."""

    format: int
    watermarks: list[Watermark]


class WorkerStatus(msgspec.Struct, array_like=True):
    """Beside the watermarks, once a second, for `stream-bandit status`."""

    format: int
    worker: str
    host: str
    ts: float
    shards: list[int]  # being served
    restoring: list[int]
    users: int
    lag: dict[str, int]
    sends_due: int
    held: int
    halted: str  # why, if it is
    stopped: bool = False
    paced: bool = False
    paused: bool = False  # it has seen the pause


class _Checkpoint1(msgspec.Struct, array_like=True):
    format: int
    clock: float
    applied: list[tuple[Input, int]]


class Rerouted(msgspec.Struct, array_like=True, gc=False):
    """Format 1 forwarded an event to its user's shard as this record, with no key."""

    format: int
    input: Input
    topic: str
    offset: int
    written: float
    order: float
    key: bytes | None
    value: bytes | None


encode = msgspec.msgpack.Encoder().encode
read_checkpoint = reader(
    Checkpoint,
    "checkpoint",
    FORMAT,
    {1: (_Checkpoint1, lambda old: Checkpoint(clock=old.clock, rerouted=old.applied))},
)
read_layout = reader(
    Layout, "layout", FORMAT, {1: (Layout, lambda old: Layout(FORMAT, old.shards))}
)
read_accepted_loss = reader(AcceptedLoss, "accepted-loss", FORMAT)
read_halt = reader(Halt, "halt", FORMAT)
read_watermarks = reader(Watermarks, "watermarks", FORMAT)
read_status = reader(WorkerStatus, "status", FORMAT)
read_rerouted = reader(Rerouted, "reroute", 1)


def load_shares(learner: Learner, records: Iterable[tuple[bytes, bytes | None]]) -> Layout | None:
    """Load records of the model topic. Returns the layout, if it is among them."""
    layout = None
    for key, value in records:
        if value is None or key in (ACCEPTED_LOSS_KEY, HALT_KEY):
            continue
        if key == LAYOUT_KEY:
            layout = read_layout(value)
        else:
            learner.load(key.decode(errors="replace"), value)
    return layout
