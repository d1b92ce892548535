"""Segment's email events: track calls, alone or in a batch."""

from producers.relay.provider import Meaning, Provider

_MEANINGS: dict[str, Meaning] = {
    "email delivered": "shown",
    "email bounced": "undelivered",
    "email link clicked": "accepted",
    "email marked as spam": "abandoned",
    "unsubscribed": "abandoned",
}

SEGMENT = Provider(
    kind=["event", "type"],  # identify and page calls have a type and no event
    time=["timestamp", "originalTimestamp", "receivedAt"],
    user_id=["properties.user_id", "userId", "user_id"],
    journey_id=["properties.journey_id"],
    message_id=["properties.message_id", "properties.campaign_name"],
    meaning=lambda kind, _: _MEANINGS.get(kind),
    unwrap=lambda event: event.get("batch"),
)
