"""Stopping between steps. A KeyboardInterrupt inside a Kafka call can lose a record."""

import signal


class Stop:
    """True once SIGINT or SIGTERM has come. A second signal ends the process at once."""

    def __init__(self) -> None:
        self._asked = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._ask)

    def __bool__(self) -> bool:
        return self._asked

    def _ask(self, number: int, _frame: object) -> None:
        self._asked = True
        signal.signal(number, signal.SIG_DFL)
