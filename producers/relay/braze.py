"""Braze Currents, as its custom HTTP connector posts it or flattened to one level.

An event's `user_id` is Braze's own; the team's is `external_user_id`. Per-send tags
(`message_extras`) do not come back on deliveries and clicks, so the message is known by the name
of its Canvas step or campaign, and the service finds the journey.
"""

from producers.relay.provider import Event, Meaning, Provider, word

_MEANINGS: dict[str, Meaning] = {
    "users.messages.email.delivery": "shown",
    "users.messages.email.abort": "undelivered",
    "users.messages.email.bounce": "undelivered",
    "users.messages.email.softbounce": "undelivered",
    "users.messages.email.click": "accepted",
    "users.messages.email.unsubscribe": "abandoned",
    "users.messages.email.markasspam": "abandoned",
}
# "Subscribed" is left out: it is the state of every new profile, not a choice that a user made.
_STATES: dict[str, Meaning] = {"unsubscribed": "abandoned", "opted in": "resubscribed"}


def _property(*names: str) -> list[str]:
    return [path for name in names for path in (f"properties.{name}", name)]


def _meaning(kind: str, event: Event) -> Meaning | None:
    # Leaving through the API or the team's own page raises this, and no Unsubscribe event.
    if kind == "users.behaviors.subscription.globalstatechange":
        by_email = word(event, *_property("channel")) in ("email", "")
        return _STATES.get(word(event, *_property("subscription_status"))) if by_email else None
    return _MEANINGS.get(kind)


BRAZE = Provider(
    kind=["event_type"],
    time=["time"],
    user_id=["user.external_user_id", "external_user_id"],
    journey_id=_property("journey_id"),
    message_id=_property("message_id", "canvas_step_name", "campaign_name"),
    meaning=_meaning,
    unwrap=lambda event: event.get("events"),
)
