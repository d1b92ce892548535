"""A send history: a table with a row for each message sent to each user."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from stream_bandit.errors import UserError
from stream_bandit.history.results import Result, result_named
from stream_bandit.history.totals import MESSAGE_NAMES
from stream_bandit.history.training import History
from stream_bandit.history.unsubscribed import USER_NAMES, note_user_column
from stream_bandit.model.features import Range
from stream_bandit.tables.reader import Row, quote, read_table

Declared = Mapping[str, Range | Sequence[str]]

_REQUIRED = {
    "user_id": USER_NAMES,
    "message_id": MESSAGE_NAMES,
    "result": ("outcome", "event", "status"),
}
_OPTIONAL = {"journey_id": ("send_id",), "ts": ("timestamp", "sent_at", "date"), "event": ()}
_MISSING = ("nan", "na", "n/a", "#n/a", "null", "none", "\\n", "-")  # as exports write no number


def add_sends(history: History, path: Path, declared: Declared) -> None:
    features = {f"feature {name}": (name,) for name in declared}
    table = read_table(path, _REQUIRED, {**_OPTIONAL, **features})
    note_user_column(history, table)
    # Rows of events tell of one send several times: delivered, then opened, then clicked.
    merge = table.has("journey_id") or table.heading("result") == table.heading("event")
    merged: dict[tuple[str, str, str], tuple[Result, dict[str, object], float | None]] = {}
    seen: set[tuple[str, str]] = set()
    rows = 0
    for row in table:
        user, message, result = row.id("user_id"), row.id("message_id"), _result(row)
        time = row.moment("ts").seconds if row.text("ts") else None
        values = _features(row, declared)
        if result is Result.ABANDONED:
            history.suppress(user, time)
        if merge:
            key = (user, message, row.text("journey_id"))
            if earlier := merged.get(key):
                result, values = max(result, earlier[0]), values | earlier[1]
                time = time if earlier[2] is None else min(earlier[2], time or earlier[2])
            merged[key] = (result, values, time)
        else:
            seen.add((user, message))
            history.add_view(message, result, values, time)
        rows += 1
    if not rows:
        raise UserError(f"{path} has a header but no rows")
    for (_, message, _), view in merged.items():
        history.add_view(message, *view)
    if not merge and len(seen) < rows:
        history.notes.append(
            f"{path}: {rows - len(seen):,} of {rows:,} rows repeat a user and a message, and each "
            "counts as another send. If they are events of one send, name the result column event."
        )


def _result(row: Row) -> Result:
    if result := result_named(row.text("result")):
        return result
    raise row.error(
        f"result {quote(row.text('result'))} is not known: "
        "use skipped, accepted, abandoned or undelivered"
    )


def _features(row: Row, declared: Declared) -> dict[str, object]:
    values: dict[str, object] = {}
    for name, kind in declared.items():
        column = f"feature {name}"
        text = row.text(column)
        if not text or (isinstance(kind, Range) and text.casefold() in _MISSING):
            continue
        if isinstance(kind, Range):
            values[name] = row.amount(column)
        else:  # a spreadsheet turns `true` into TRUE
            alike = (value for value in kind if value.casefold() == text.casefold())
            values[name] = text if text in kind else next(alike, text)
    return values
