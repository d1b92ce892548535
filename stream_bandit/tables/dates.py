"""Dates and times as people write them. A ValueError's text completes "ts '...' ..."."""

import re
from datetime import UTC, date, datetime, time
from typing import NamedTuple

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_EPOCH = re.compile(r"\d{10}(\.\d+)?|\d{13}", re.ASCII)
_CLOCK = re.compile(
    r"(?:T|,? +)(\d{1,2})(:\d\d(?::\d\d(?:[.,]\d+)?)?) ?([AP]M)? ?(?:Z|UTC|GMT)?"
    r"([+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d\d|(?<=\D)\d)\2(\d\d|(?<=\D)\d)")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4})")
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th|\.)?"
_NAMED = (
    re.compile(rf"(?:[a-z]+, )?{_DAY}[ -](?P<month>[a-z]{{3,}})[.,]?[ -](?P<year>\d{{4}})"),
    re.compile(rf"(?:[a-z]+, )?(?P<month>[a-z]{{3,}})\.? {_DAY},? (?P<year>\d{{4}})"),
)
_ADVICE = "write it year first, as in 2026-03-01 or 2026-03-01T09:00:00Z"


class Moment(NamedTuple):
    seconds: float  # since the epoch; UTC where the text names no zone
    whole_day: bool  # the text was a date alone, and `seconds` is its first moment

    @property
    def end(self) -> float:
        """Where a span "until" this moment ends: a date alone includes that day."""
        return self.seconds + (86_400 if self.whole_day else 0)


def parse_moment(text: str) -> Moment:
    if _EPOCH.fullmatch(text):
        return Moment(float(text) / (1000 if len(text) == 13 and "." not in text else 1), False)
    text = " ".join(text.split())
    clock = _CLOCK.search(text)
    year, month, day = _year_month_day(text[: clock.start()] if clock else text)
    try:
        moment = datetime.combine(date(year, month, day), _time(clock) if clock else time())
    except ValueError:
        raise ValueError(f"does not exist in the calendar: {_ADVICE}") from None
    return Moment(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), clock is None)


def _year_month_day(text: str) -> tuple[int, int, int]:
    if found := _YEAR_FIRST.fullmatch(text):
        return int(found[1]), int(found[3]), int(found[4])
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = int(found[1]), int(found[3]), int(found[4])
        # Dots are written only where the day comes first.
        if found[2] == "." or first > 12 or first == second:
            return year, second, first
        if second > 12:
            return year, first, second
        raise ValueError(f"is ambiguous, as either number could be the month: {_ADVICE}")
    for pattern in _NAMED:
        if found := pattern.fullmatch(text.lower()):
            for month, name in enumerate(_MONTHS, start=1):
                if name.startswith(found["month"]):
                    return int(found["year"]), month, int(found["day"])
    raise ValueError(f"is not a date: {_ADVICE}")


def _time(clock: re.Match[str]) -> time:
    hour = int(clock[1])
    if clock[3]:
        hour = hour % 12 + (12 if clock[3].upper() == "PM" else 0)
    return time.fromisoformat(f"{hour:02}{clock[2]}{clock[4] or ''}")
