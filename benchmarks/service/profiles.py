"""Where a worker's time goes, sampled with py-spy."""

import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

from benchmarks.environments import set_up

PY_SPY = "py-spy==0.4.4"
_SHOWN = 25


class Profile:
    """`file` gets folded stacks, which speedscope and flamegraph.pl open."""

    def __init__(self, pid: int, file: Path) -> None:
        self._file = file
        file.parent.mkdir(parents=True, exist_ok=True)
        record = [set_up("py-spy", [PY_SPY]).with_name("py-spy"), "record", "--nonblocking"]
        flags = [f"--pid={pid}", "--rate=200", "--format=raw", f"--output={file}"]
        self._process = subprocess.Popen([*record, *flags], stdout=subprocess.DEVNULL)

    def finish(self) -> None:
        """Write the file, and print the heaviest functions and lines."""
        self._process.send_signal(signal.SIGINT)
        self._process.wait(60)
        functions, lines = Counter[str](), Counter[str]()
        for row in self._file.read_text().splitlines():
            stack, _, samples = row.rpartition(" ")
            frames = stack.split(";")
            lines[frames[-1]] += int(samples)
            for function in {frame.rpartition(":")[0] + ")" for frame in frames}:
                functions[function] += int(samples)
        for title, counts in (("functions, with what they call", functions), ("lines", lines)):
            print(f"\n{self._file}: {title}", file=sys.stderr)
            shares = [(name, count / lines.total()) for name, count in counts.most_common()]
            if counts is functions:  # the outer ones are on nearly every stack
                shares = [pair for pair in shares if pair[1] < 0.95 * shares[0][1]]
            for name, share in shares[:_SHOWN]:
                print(f"{share:7.1%}  {name}", file=sys.stderr)
