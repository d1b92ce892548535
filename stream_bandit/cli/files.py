"""What `report`, `model train` and `model tradeoff` share in reading and writing."""

from collections.abc import Iterable
from pathlib import Path

from stream_bandit.errors import UserError
from stream_bandit.history.journeys import Journeys
from stream_bandit.settings import Settings


def read_journeys(settings: Settings, path: Path | None) -> Journeys:
    """From the file if there is one, and otherwise from the topic."""
    if path:
        return Journeys.from_file(path)
    from stream_bandit.kafka.clients import Connection
    from stream_bandit.kafka.reader import read_topic

    connection, topic = Connection(settings), settings.topic("journeys")
    return Journeys.from_topic(topic, (record.value() for record in read_topic(connection, topic)))


def require_writable(out: Path, inputs: Iterable[Path | str | None]) -> None:
    """Fail before the long read rather than after it, and never write over what is read."""
    if out.is_dir() or not out.parent.is_dir():
        raise UserError(f"cannot write {out}: it is a folder, or its folder does not exist")
    existing = (path for path in inputs if path and Path(path).exists())
    if out.exists() and any(out.samefile(path) for path in existing):
        raise UserError(f"{out} is also an input: choose another name for the output")
