"""What a command of the product costs, in peak memory and processor time."""

import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

import msgspec


def write_lines(file: Path, records: Iterable[object]) -> Path:
    with file.open("wb") as lines:
        lines.writelines(msgspec.json.encode(each) + b"\n" for each in records)
    return file


def usage_of(*arguments: object) -> str:
    command = [sys.executable, "-m", "stream_bandit", *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        raise SystemExit(f"this failed: {' '.join(command)}")
    return f"{usage.ru_maxrss / 1024:5.0f} MiB  {usage.ru_utime + usage.ru_stime:5.1f} s of CPU"
