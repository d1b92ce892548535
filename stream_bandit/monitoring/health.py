"""Whether a worker's loop still turns, and whether it has its state."""

import time
from collections.abc import Callable

STUCK_AFTER = 60.0  # seconds; a rebalance or a broker failover takes far less


class Health:
    """Written by the worker's loop and read by the HTTP thread."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.ready = False
        self._clock = clock
        self._last_beat = clock()

    def beat(self) -> None:
        """Call on every turn of the loop, also while restoring."""
        self._last_beat = self._clock()

    @property
    def stuck(self) -> bool:
        return self._clock() - self._last_beat > STUCK_AFTER
