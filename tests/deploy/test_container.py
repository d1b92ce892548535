"""The Dockerfile's and compose's own commands, run outside a container."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from stream_bandit.errors import UserError
from stream_bandit.kafka.clients import Connection
from stream_bandit.settings import Settings
from tests.support.broker import QUICK_JVM, classpath, free_port
from tests.support.deployment import COMPOSE, ROOT, dockerfile, tool
from tests.support.stack import WORKERS, Stack, until

pytestmark = pytest.mark.slow


def build_image(directory):
    """Run the build stage with this Python. Returns the folder of the installed commands."""
    source, venv = directory / "src", directory / "venv"
    source.mkdir()
    _, *steps = dockerfile()
    for name, rest in steps:
        if name == "FROM":
            break
        if name == "COPY":
            *paths, target = rest.split()
            for path in (ROOT / each for each in paths):
                (shutil.copytree if path.is_dir() else shutil.copy)(path, source / target)
        elif name == "RUN":
            path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
            command = rest.replace("/opt/venv", str(venv))
            subprocess.run(
                command, shell=True, check=True, cwd=source, env=os.environ | {"PATH": path}
            )
    shutil.rmtree(source)  # the final stage keeps only the environment
    return venv / "bin"


@contextmanager
def compose_kafka(directory, address):
    """Kafka as its image starts it: the image's own wrapper turns the variables into settings."""
    swaps = {
        "kafka:19092": address,
        "0.0.0.0:19092": address,
        ":9092": f":{free_port()}",
        ":9093": f":{free_port()}",
        "0.0.0.0": "127.0.0.1",
        "/var/lib/kafka/data": str(directory / "data"),
    }
    variables = dict(COMPOSE["services"]["kafka"]["environment"])
    for old, new in swaps.items():
        variables = {name: value.replace(old, new) for name, value in variables.items()}
    java = [shutil.which("java"), *QUICK_JVM, "-cp", classpath()]
    setup = [*java, "kafka.docker.KafkaDockerWrapper", "setup"]
    for kind in ("default", "mounted", "final"):
        (directory / kind).mkdir()
        setup += [f"--{kind}-configs-dir", directory / kind]
    for name in ("server.properties", "log4j2.yaml", "tools-log4j2.yaml"):
        (directory / "default" / name).touch()
    subprocess.run(setup, env=variables, check=True)

    def answers():
        try:
            Connection(Settings(kafka={"bootstrap.servers": address})).require_reachable()
        except UserError:
            return False
        return True

    with subprocess.Popen([*java, "kafka.Kafka", directory / "final/server.properties"]) as broker:
        try:
            until(answers, "compose's Kafka answers")
            yield
        finally:
            broker.kill()


def test_a_clean_install_serves_the_simulator_on_composes_kafka(java, tmp_path):
    tool("prometheus")
    address = f"127.0.0.1:{free_port()}"
    installed = build_image(tmp_path)
    with compose_kafka(tmp_path, address), Stack(tmp_path, address, path=str(installed)) as stack:
        stack.up()
        stack.start("simulator")
        until(lambda: stack.total("stream_bandit_sequences_total") >= 500, "users are answered")
        totals = json.loads(stack.stop("simulator").splitlines()[-1])
        assert (totals["sequences"], totals["dead_letters"]) == (totals["users"], 0)
        for name in WORKERS:
            stack.stop(name)
