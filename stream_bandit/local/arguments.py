"""From `Bandit`'s arguments to a catalog, settings and events.

They are made plain and then read by the service's own readers, so both accept the same.
"""

import difflib
import math
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from stream_bandit.errors import UserError
from stream_bandit.events import fields as read
from stream_bandit.events.catalog import MAX_MESSAGES, Catalog, Message
from stream_bandit.events.inputs import MAX_NESTING, Arrival, Feedback
from stream_bandit.settings import Settings, settings_from
from stream_bandit.tables.catalog import read_catalog

SETTINGS = (*Settings.__struct_fields__, "bootstrap_servers")
_FIELDS = {"arrival": Arrival.__struct_fields__, "feedback": Feedback.__struct_fields__}
_NUMBERS = ("ts", "max_length", "abandonment_cost", "value")
# The service ignores a wrong one of these where it has no use for it. A caller wants to know.
_KINDS = {
    "context": ((dict,), "a dict"),
    "timezone": ((str,), "a name such as 'Europe/Paris'"),
    "permanent": ((bool, int), "True or False"),
}


@contextmanager
def as_value_error() -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise ValueError(str(error)) from None
    except read.Unreadable as error:
        raise ValueError(error.detail) from None


def plain(name: str, value: object, depth: int = 0) -> Any:
    """The value in JSON's own types. NumPy's and pandas' are welcome, and NaN is None."""
    if value is None or type(value) in (str, int, bool):
        return value
    if depth > MAX_NESTING:
        raise ValueError(f"{name} is nested more than {MAX_NESTING} deep")
    if isinstance(value, float | Decimal):
        return None if math.isnan(value) else float(value)
    if isinstance(value, date | np.datetime64):
        text = value.isoformat() if isinstance(value, date) else str(value)
        return None if text == "NaT" else text
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, np.generic | np.ndarray):
        return plain(name, value.tolist(), depth + 1)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "items"):
        return {str(key): plain(name, item, depth + 1) for key, item in value.items()}
    if isinstance(value, Collection) and not isinstance(value, str | bytes | bytearray):
        return [plain(name, item, depth + 1) for item in value]
    if not isinstance(value, bytes | bytearray):
        try:
            return msgspec.to_builtins(value)  # such as a UUID or an Enum
        except TypeError:
            if isinstance(value, str):
                return str(value)
    raise TypeError(f"{name} cannot be or hold a value of the type {type(value).__name__}")


def catalog_of(given: object) -> Catalog:
    with as_value_error():
        if isinstance(given, str | os.PathLike):
            return read_catalog(Path(given))
        if not hasattr(given, "items"):
            raise TypeError(
                "catalog must be a dict of message ids and revenues, or the path of a table, "
                f"not {type(given).__name__}"
            )
        messages: dict[str, Message] = {}
        for key, amount in given.items():
            id = read.read_id("an id in catalog", plain("catalog", key))
            if not id or "\0" in id or id in messages:
                raise ValueError(f"catalog has an id that is empty, repeated or not text: {key!r}")
            name = f"the revenue of {id!r} in catalog"
            if (revenue := read.read_money(name, plain(name, amount))) is None:
                raise ValueError(f"{name} is missing")
            messages[id] = Message(id, revenue)
    if not 0 < len(messages) <= MAX_MESSAGES:
        raise ValueError(f"catalog has {len(messages):,} messages; it needs 1 to {MAX_MESSAGES:,}")
    return tuple(messages.values())


def plain_settings(given: Mapping[str, object]) -> dict[str, Any]:
    """Without those that are None, which ask for the default."""
    for name, value in given.items():
        if name not in SETTINGS:
            raise _unknown("setting", name, SETTINGS)
        if isinstance(value, bool) or (value is not None and plain(name, value) is None):
            raise ValueError(f"bad setting {name} = {value!r}")
    return {name: plain(name, value) for name, value in given.items() if value is not None}


def settings_of(given: Mapping[str, Any]) -> Settings:
    if "abandonment_cost" not in given:
        raise TypeError(
            "abandonment_cost is missing: give what losing a subscriber costs, "
            "in the catalog's currency"
        )
    with as_value_error():
        return settings_from(given)


def event_line(kind: str, given: Mapping[str, object]) -> tuple[bytes, Exception | None]:
    """The event as `pipe` would get it, without any wrong argument, and the first such error."""
    fields, fault = {"type": kind}, None
    for name, value in given.items():
        if value is not None:
            try:
                fields[name] = _field(kind, name, value)
            except (TypeError, ValueError) as error:
                fault = fault or error
                if name == "permanent":  # "true" is wrong here, and a hard bounce all the same
                    fields[name] = ascii(value).strip("'")
    return msgspec.json.encode(fields), fault


def _field(kind: str, name: str, value: object) -> Any:
    if name not in (known := _FIELDS.get(kind, ("ts",))):
        raise _unknown("argument", name, known)
    if name == "ts" and isinstance(value, timedelta):
        raise TypeError("ts must be a time, not a timedelta")
    if (made := plain(name, value)) is None:
        return None
    if name in _NUMBERS and made in (math.inf, -math.inf):  # which JSON would turn into null
        raise ValueError(f"{name} must be finite")
    if name in _KINDS and not isinstance(made, _KINDS[name][0]):
        raise TypeError(f"{name} must be {_KINDS[name][1]}, not {value!r:.60}")
    if name == "value":
        with as_value_error():
            read.read_money(name, made)
    try:
        return msgspec.Raw(msgspec.json.encode(made))
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{name} cannot be written as JSON: {error}") from None


def _unknown(kind: str, name: str, known: Collection[str]) -> TypeError:
    if nearest := difflib.get_close_matches(name, known, n=1):
        return TypeError(f"unknown {kind} {name!r}; did you mean {nearest[0]!r}?")
    return TypeError(f"unknown {kind} {name!r}; choose from {', '.join(known)}")
