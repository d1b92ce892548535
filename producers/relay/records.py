"""The Kafka records that the relay writes."""

from collections.abc import Mapping

import msgspec

from producers.relay.translator import Feedback, Refusal
from producers.writer import Writer

_LARGEST_LETTER = 256 * 1024  # bytes; a dead letter that Kafka refused would block its partition


def publish(writer: Writer, item: Feedback | Refusal, source: Mapping[str, str]) -> None:
    """Write feedback, or a dead letter whose headers say why and name its `source`."""
    if isinstance(item, Feedback):
        writer.write("feedback", item.user_id, msgspec.json.encode(item))
        return
    headers = {"reason": "unreadable_provider_event", "detail": item.detail, **source}
    if len(item.event) > _LARGEST_LETTER:
        headers["truncated"] = str(len(item.event))
    writer.write("dead_letters", None, item.event[:_LARGEST_LETTER], headers)
