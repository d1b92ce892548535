"""Numbers as the page prints them."""

import math
from collections.abc import Iterable


def decimals_for(values: Iterable[float]) -> int:
    """Enough decimals to give the largest of the values three significant digits."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    return min(8, max(0, 2 - math.floor(math.log10(largest)))) if largest else 0


def amount(value: float, decimals: int = 0, signed: bool = False) -> str:
    return f"{value:{'+' if signed else ''}z,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f}".removesuffix(".0") + f" {unit}"
    return f"{seconds:.2g} seconds" if seconds < 10 else f"{seconds:.0f} seconds"
