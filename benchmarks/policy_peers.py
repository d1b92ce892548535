"""Runs Vowpal Wabbit and MABWiser in an environment of their own, which it sets up on first use."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

from benchmarks import environments

_REQUIREMENTS = ["vowpalwabbit==9.11.9", "mabwiser==2.7.4", "msgspec"]


def set_up() -> Path:
    return environments.set_up("policy-peers", _REQUIREMENTS)


def ask(job: str, **arguments: object) -> Any:
    """Call a function of policy_peer_agents there, on one thread, and return its result."""
    threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command = [str(set_up()), "-m", "benchmarks.policy_peer_agents", job, json.dumps(arguments)]
    done = subprocess.run(
        command, cwd=environments.ROOT, env=os.environ | threads, check=True, stdout=subprocess.PIPE
    )
    return json.loads(done.stdout.splitlines()[-1])
