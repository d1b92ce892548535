"""Totals for each message, as a provider's statistics page exports them."""

from pathlib import Path

from stream_bandit.errors import UserError
from stream_bandit.history.training import History
from stream_bandit.tables.reader import Row, is_sum_label, quote, read_table

MESSAGE_NAMES = ("message", "campaign_id", "campaign", "campaign_name")

_SENT = ("sent", "sends", "emails_sent", "recipients", "requests")
# Unique counts come first: a view is accepted once, however often it is clicked.
_REQUIRED = {
    "message_id": (*MESSAGE_NAMES, "id"),
    "delivered": ("deliveries", "views", *_SENT),
    "unique_clicks": ("clicks", "clicked", "accepts", "accepted"),
    "unsubscribes": ("unsubscribed", "unsubs", "abandons", "abandoned"),
}
_OPTIONAL = {
    "sent": _SENT,
    "bounces": ("bounced",),
    "spam_reports": ("complaints", "spam_complaints", "abuse_reports"),
}


def add_totals(history: History, path: Path) -> None:
    """Rows for the same message, such as one a day, add up."""
    table = read_table(path, _REQUIRED, _OPTIONAL)
    before_bounces = table.heading("delivered") == table.heading("sent")
    totals: dict[str, tuple[int, int, int]] = {}
    last_row: dict[str, Row] = {}
    for row in table:
        message = row.id("message_id")
        views = row.count("delivered") - (_optional(row, "bounces") if before_bounces else 0)
        accepts = row.count("unique_clicks")
        abandons = row.count("unsubscribes") + _optional(row, "spam_reports")
        if totals and is_sum_label(message) and views == sum(t[0] for t in totals.values()):
            continue
        before = totals.get(message, (0, 0, 0))
        totals[message] = (before[0] + views, before[1] + accepts, before[2] + abandons)
        last_row[message] = row
    if not totals:
        raise UserError(f"{path} has a header but no rows")
    for message, (views, accepts, abandons) in totals.items():
        if accepts + abandons > views:
            raise last_row[message].error(
                f"{quote(message)} has {accepts:,} clicks and {abandons:,} unsubscribes from only "
                f"{views:,} delivered: give counts of people, such as unique clicks"
            )
        if views:
            history.add_totals(message, (views, accepts, abandons), {}, None)


def _optional(row: Row, column: str) -> int:
    return row.count(column) if row.text(column) else 0
