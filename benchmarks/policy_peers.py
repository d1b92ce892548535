"""Runs Vowpal Wabbit and MABWiser in an environment of their own, which it sets up on first use."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
PEERS = ("vw", "mabwiser")
_ENVIRONMENT = ROOT / ".cache" / "policy-peers"
_REQUIREMENTS = ["vowpalwabbit==9.11.9", "mabwiser==2.7.4", "msgspec"]


def set_up() -> Path:
    """The environment's interpreter."""
    python, stamp = _ENVIRONMENT / "bin" / "python", _ENVIRONMENT / "requirements.txt"
    wanted = "\n".join(_REQUIREMENTS)
    if not stamp.exists() or stamp.read_text() != wanted:
        subprocess.run([sys.executable, "-m", "venv", _ENVIRONMENT], check=True)
        install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*install, *_REQUIREMENTS], check=True, stdout=sys.stderr)
        stamp.write_text(wanted)
    return python


def ask(job: str, **arguments: object) -> Any:
    """Call a function of policy_peer_agents there, on one thread, and return its result."""
    threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command = [str(set_up()), "-m", "benchmarks.policy_peer_agents", job, json.dumps(arguments)]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | threads, check=True, stdout=subprocess.PIPE
    )
    return json.loads(done.stdout.splitlines()[-1])
