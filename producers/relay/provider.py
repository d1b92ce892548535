"""What the relay must know about a provider, and how fields of an event are found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

Event = dict[str, object]

# `left_earlier` is a send that the provider withheld because its recipient had already left.
Meaning = Literal["shown", "undelivered", "accepted", "abandoned", "resubscribed", "left_earlier"]


class Unreadable(Exception):
    """An event cannot become feedback. The message says why."""


@dataclass(frozen=True)
class Provider:
    """Each field is a list of dotted paths into an event; the first that has a value wins."""

    kind: Sequence[str]
    time: Sequence[str]
    user_id: Sequence[str]
    journey_id: Sequence[str]
    message_id: Sequence[str]
    meaning: Callable[[str, Event], Meaning | None]  # of a lower-case kind; None: of no interest
    unwrap: Callable[[Event], object] = lambda _: None  # what an envelope holds; None: not one


def find(event: object, *paths: str) -> object:
    """The value at the first of the dotted `paths` that has one, or None."""
    for path in paths:
        value = event
        for step in path.split("."):
            value = value.get(step) if isinstance(value, dict) else None
        if isinstance(value, list) and len(value) == 1:  # SES gives each tag as a list of one
            value = value[0]
        if value is not None and value != "":
            return value
    return None


def word(event: object, *paths: str) -> str:
    """The text at the first of `paths`, trimmed and in lower case, or nothing."""
    value = find(event, *paths)
    return value.strip().lower() if isinstance(value, str) else ""
