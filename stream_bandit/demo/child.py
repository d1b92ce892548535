"""A process of the demo."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from stream_bandit.errors import UserError

_GRACE = 10.0  # seconds


class Child:
    """Runs a module. Its output goes to files in `folder`, so it never waits for a reader."""

    def __init__(self, name: str, arguments: Sequence[str], folder: Path) -> None:
        self._name, self._log, self._partial = name, folder / f"{name}.log", b""
        output = folder / f"{name}.out"
        with output.open("wb") as stdout, self._log.open("wb") as stderr:
            self._process = subprocess.Popen(
                # -P: a folder named `producers` where the user stands is not ours to run.
                [sys.executable, "-P", "-m", "stream_bandit.demo.tether", *arguments],
                stdin=subprocess.PIPE,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,  # Ctrl-C reaches the demo alone, which then tidies up
            )
        self._output = output.open("rb")

    def running(self) -> bool:
        """False once it has ended well. If it has failed, UserError with its last words."""
        if status := self._process.poll():
            said = self._log.read_text(errors="replace").strip().splitlines()
            cause = said[-1].removeprefix("error: ") if said and status > 0 else f"status {status}"
            raise UserError(f"the demo's {self._name} failed: {cause}")
        return status is None

    def lines(self) -> list[bytes]:
        """The whole lines that it has printed since the last call."""
        *lines, self._partial = (self._partial + self._output.read()).split(b"\n")
        return lines

    def finish(self) -> None:
        """Ask it to stop, and give it time to."""
        self._process.terminate()
        try:
            self._process.wait(_GRACE)
        except subprocess.TimeoutExpired:
            self._process.kill()

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()
        self._output.close()
