"""The messages on offer."""

import math
from dataclasses import dataclass

MAX_MESSAGES = 10_000


@dataclass(frozen=True, slots=True)
class Message:
    """One row of the catalog. It may be sent from `active_from` up to `active_until`."""

    id: str
    revenue: float
    active_from: float = -math.inf  # epoch seconds, included
    active_until: float = math.inf  # epoch seconds, excluded


Catalog = tuple[Message, ...]
