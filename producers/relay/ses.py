"""Amazon SES event publishing: bare, or inside an SNS, SQS or EventBridge envelope."""

import json

from producers.relay.provider import Event, Meaning, Provider, Unreadable, find, word

_MEANINGS: dict[str, Meaning] = {
    "delivery": "shown",
    "bounce": "undelivered",
    "reject": "undelivered",
    "rendering failure": "undelivered",
    "click": "accepted",
}
_TIMED = (
    "delivery",
    "bounce",
    "click",
    "complaint",
    "subscription",
    "mail",
)  # else the send's time
_EVERYTHING = object()


def _meaning(kind: str, event: Event) -> Meaning | None:
    if kind == "complaint":
        return _complaint(event)
    if kind == "subscription":
        return _change_of_preferences(event)
    return _MEANINGS.get(kind)


def _complaint(event: Event) -> Meaning | None:
    if word(event, "complaint.complaintFeedbackType") == "not-spam":
        return None
    if word(event, "complaint.complaintSubType") == "onaccountsuppressionlist":
        return "left_earlier"
    return "abandoned"


def _change_of_preferences(event: Event) -> Meaning | None:
    """Any new opt-out is leaving. Only undoing the last opt-out is coming back."""
    new = find(event, "subscription.newTopicPreferences")
    if not isinstance(new, dict):
        raise Unreadable("a Subscription event has no subscription.newTopicPreferences")
    before, after = _opt_outs(find(event, "subscription.oldTopicPreferences")), _opt_outs(new)
    if _EVERYTHING in after or after - before:
        return "abandoned"
    return "resubscribed" if before and not after else None


def _opt_outs(preferences: object) -> set[object]:
    topics = find(preferences, "topicSubscriptionStatus")
    left: set[object] = {
        word(topic, "topicName")
        for topic in (topics if isinstance(topics, list) else [topics])
        if word(topic, "subscriptionStatus").replace("_", "") == "optout"
    }
    if str(find(preferences, "unsubscribeAll")).lower() == "true":
        left.add(_EVERYTHING)
    return left


def _unwrap(event: Event) -> object:
    if (kind := word(event, "Type")) in ("subscriptionconfirmation", "unsubscribeconfirmation"):
        return {"eventType": kind}  # SNS's own handshake, counted as of no interest
    inner = find(event, "Message", "Messages", "Records", "Sns", "Body", "body", "detail")
    if not isinstance(inner, str):
        return inner
    try:
        return json.loads(inner)
    except (ValueError, RecursionError):
        raise Unreadable("the envelope's message is not JSON") from None


SES = Provider(
    kind=["eventType", "notificationType"],
    time=[f"{part}.timestamp" for part in _TIMED],
    user_id=["mail.tags.user_id"],
    journey_id=["mail.tags.journey_id"],
    message_id=["mail.tags.message_id"],
    meaning=_meaning,
    unwrap=_unwrap,
)
