"""A user's record, in words."""

import json
from collections.abc import Iterator

from stream_bandit.cli.terminal import columns, moment
from stream_bandit.cluster.user_record import Event, Forecast, PastJourney, UserRecord

MOST_ROWS = 10  # of any list; --json has them all
_WAITS = {
    "feedback": "any feedback on the last send",
    "frequency_cap": "the frequency cap",
    "quiet_hours": "the end of quiet hours",
    "resume": "`stream-bandit resume`",
}


def describe(record: UserRecord) -> Iterator[str]:
    yield f"User       {record.user_id}"
    if not record.known:
        yield "           Nothing is kept under this id: it is new, forgotten or erased."
    if record.erased:
        yield "           They were erased; what remains is kept under a hash."
    if left := record.suppressed:
        cause = "their address bounced" if left.cause == "hard_bounce" else "they unsubscribed"
        unapplied = "" if left.applied else " (not yet applied, but heeded)"
        yield f"Consent    suppressed since {moment(left.since)}: {cause}{unapplied}"
    else:
        yield "Consent    may be messaged"
    yield f"Group      {record.group}"
    if taste := record.taste:
        yield (
            f"Taste      {taste.multiple:.2f} times as likely to click as a newcomer, "
            f"from {taste.clicks:.1f} clicks in {taste.views:.1f} views"
        )
    yield from _next(record)
    if record.forecast:
        yield from _candidates(record.forecast)
    yield from _events("Feedback that is not yet applied", record.unapplied_feedback)
    yield from _events("Feedback that waits for its arrival", record.early_feedback)
    for journey in record.journeys[: -MOST_ROWS - 1 : -1]:
        yield from _journey(journey)
    yield from _more(len(record.journeys), "older journeys")


def _next(record: UserRecord) -> Iterator[str]:
    forecast, send = record.forecast, record.next_send
    plan = ""
    if forecast:
        plan = " > ".join(forecast.messages[:MOST_ROWS]) or f"nothing ({forecast.reason})"
    if send:
        when = [f"due {moment(send.ts)}"] if send.ts else []
        when += [f"waits for {_WAITS[wait]}" for wait in send.waits_for]
        yield f"Next send  {'; '.join(when)}"
        if plan:
            yield f"           As things stand: {plan}"
    else:
        yield "Next send  none"
        if plan:
            yield f"           As things stand, a new journey would be: {plan}"
    if not (forecast or record.suppressed or record.group == "holdout"):
        yield "           Give the workers' --config to see the candidates."


def _candidates(forecast: Forecast) -> Iterator[str]:
    rows = [
        (one.message_id, f"{one.accept:.2%}", f"{one.abandon:.2%}", f"{one.expected_gain:+.4g}")
        for one in forecast.candidates[:MOST_ROWS]
    ]
    if rows:
        yield from ("", "Candidates, each as if it were the one message sent next")
        yield from columns([("message", "accept", "abandon", "expected gain"), *rows])
        yield from _more(len(forecast.candidates), "more")


def _events(heading: str, events: list[Event]) -> Iterator[str]:
    if events:
        yield from ("", heading)
        yield from columns(
            [
                (moment(event.ts), event.outcome, event.journey_id or "", event.message_id or "")
                for event in events[-MOST_ROWS:]
            ]
        )
        yield from _more(len(events), "earlier")


def _journey(journey: PastJourney) -> Iterator[str]:
    state = f"ended: {journey.ended}" if journey.ended else "open"
    yield from ("", f"Journey {journey.journey_id}, {moment(journey.ts)}, {state}")
    if journey.reason == "planned":
        chooser = "control_sequence" if journey.group == "control" else journey.policy
        yield f"  Chosen by {chooser}, for an expected payoff of {journey.expected_payoff:.4g}"
    if journey.features:
        yield f"  Features {json.dumps(journey.features, ensure_ascii=False)}"
    yield from columns(
        [
            (
                f"{position}. {offer.message_id}",
                f"sent {moment(offer.sent)}" if offer.sent else "offered",
                offer.result or "no feedback",
            )
            for position, offer in enumerate(journey.messages, 1)
        ]
    )


def _more(count: int, what: str) -> Iterator[str]:
    if count > MOST_ROWS:
        yield f"  and {count - MOST_ROWS:,} {what} (see --json)"
