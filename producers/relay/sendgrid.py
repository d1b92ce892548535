"""SendGrid's Event Webhook. A send's custom arguments come back as top-level fields."""

from producers.relay.provider import Event, Meaning, Provider, word

# `group_resubscribe` is left out: joining one group does not undo leaving another, or a complaint.
_MEANINGS: dict[str, Meaning] = {
    "delivered": "shown",
    "bounce": "undelivered",
    "dropped": "undelivered",
    "click": "accepted",
    "unsubscribe": "abandoned",
    "group_unsubscribe": "abandoned",
    "spamreport": "abandoned",
}


def _meaning(kind: str, event: Event) -> Meaning | None:
    recipient_left = word(event, "reason") in ("unsubscribed address", "spam reporting address")
    return "left_earlier" if kind == "dropped" and recipient_left else _MEANINGS.get(kind)


SENDGRID = Provider(
    kind=["event"],
    time=["timestamp"],
    user_id=["user_id"],
    journey_id=["journey_id"],
    message_id=["message_id"],
    meaning=_meaning,
)
