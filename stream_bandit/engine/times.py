"""Timestamps in and out. Inside the engine a time is epoch seconds."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

# As seconds this is the year 5138, and as milliseconds 1973.
MILLISECONDS_FROM = 1e11


def parse_ts(ts: float | str | datetime) -> float:
    """Read ISO 8601, or epoch seconds or milliseconds. Raises ValueError for anything else."""
    if isinstance(ts, str):
        text = ts.strip().upper()
        ts = datetime.fromisoformat(text) if text[4:5] == "-" or "T" in text else float(text)
    if isinstance(ts, datetime):
        seconds = (ts if ts.tzinfo else ts.replace(tzinfo=UTC)).timestamp()
    else:
        seconds = ts / 1000 if ts >= MILLISECONDS_FROM else ts
    if not 0 <= seconds < math.inf:
        raise ValueError("not a time since 1970")
    return seconds


def format_times(seconds: Sequence[float]) -> list[str]:
    """ISO 8601 in UTC, to the millisecond."""
    milliseconds = np.rint(np.array(seconds) * 1000).astype(np.int64).view("datetime64[ms]")
    texts: list[str] = np.datetime_as_string(milliseconds, timezone="UTC").tolist()
    return texts
