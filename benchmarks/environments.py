"""Virtual environments for the peers, which are no dependencies of the project."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def set_up(name: str, requirements: Sequence[str]) -> Path:
    """The interpreter of an environment that has `requirements`, made on first use."""
    folder = ROOT / ".cache" / name
    python, stamp = folder / "bin" / "python", folder / "requirements.txt"
    wanted = "\n".join(requirements)
    if not stamp.exists() or stamp.read_text() != wanted:
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*install, *requirements], check=True, stdout=sys.stderr)
        stamp.write_text(wanted)
    return python
