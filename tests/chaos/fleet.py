"""The workers of a run, each a `stream-bandit serve` process with a log of its own."""

import json
import os
import signal
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

from tests.chaos.paced_users import PLANS, SEND_EVERY
from tests.chaos.users import MESSAGES
from tests.support.broker import free_port

SESSION_TIMEOUT = 2.5  # seconds
TRANSACTION_TIMEOUT = 5.0
STOP_TIMEOUT = 60.0
ROOT = Path(__file__).resolve().parents[2]
SETTINGS = """\
catalog = "catalog.csv"
abandonment_cost = 5.0
topic_prefix = "{prefix}"
log_format = "json"
state_dir = "{state_dir}"
{paced}
[kafka]
"bootstrap.servers" = "{servers}"
"session.timeout.ms" = {session:.0f}
"heartbeat.interval.ms" = 250
"transaction.timeout.ms" = {transaction:.0f}
"""
PACED = f"""\
send_every = {SEND_EVERY}
control_share = 0.1
control_sequence = {json.dumps(list(MESSAGES)[:4])}
holdout_share = 0.02

[features]
age = {{ min = 18, max = 80 }}
plan = {json.dumps(PLANS)}
"""


class ServiceFault(Exception):
    """The service crashed or hung, which no fault excuses."""


class Fleet:
    """`module` is what `python -m` runs as the `stream-bandit` command."""

    def __init__(self, directory, servers, prefix, module="stream_bandit", *, paced):
        self.workers, self.state_dir = [], directory / "state"
        self.directory, self._module = directory, module
        self._logs, self._ports = {}, {}
        self._config = directory / "settings.toml"
        self._config.write_text(
            SETTINGS.format(
                prefix=prefix,
                servers=servers,
                state_dir=self.state_dir,
                paced=PACED if paced else "",
                session=SESSION_TIMEOUT * 1000,
                transaction=TRANSACTION_TIMEOUT * 1000,
            )
        )
        rows = "".join(f"{id},{revenue}\n" for id, (revenue, _, _) in MESSAGES.items())
        (directory / "catalog.csv").write_text("id,revenue\n" + rows)

    def start(self, module=None):
        port = free_port()
        worker = self._launch(module or self._module, "serve", f"--metrics-port={port}")
        self.workers.append(worker)
        self._ports[worker] = port
        return worker

    def command(self, *arguments):
        self._await_success(self._launch(self._module, *arguments), 0)

    def is_ready(self):
        try:
            for worker in self.workers:
                with closing(HTTPConnection("127.0.0.1", self._ports[worker], timeout=5)) as http:
                    http.request("GET", "/readyz")
                    if http.getresponse().status != 200:
                        return False
        except OSError:
            return False
        return True

    def kill(self, worker):
        self.require_alive()
        self.workers.remove(worker)
        worker.kill()
        worker.wait()

    def stop(self, *workers):
        for worker in workers:
            self.workers.remove(worker)
            worker.terminate()
        for worker in workers:
            # One that is still loading Python has no handler yet, and nothing to put in order.
            self._await_success(worker, 0, *([] if self.log_of(worker) else [-signal.SIGTERM]))

    def require_alive(self):
        for worker in self.workers:
            if worker.poll() is not None:
                raise self.fault(worker, f"ended by itself with status {worker.returncode}")

    def hang(self, what):
        """The fault to raise. It aborts the workers, so that their logs end with their stacks."""
        for worker in self.workers:
            worker.send_signal(signal.SIGABRT)
            worker.wait(STOP_TIMEOUT)
        return ServiceFault(
            "\n".join([what, *(str(self.fault(w, "was at")) for w in self.workers)])
        )

    def export(self):
        """The per-message counts that `stream-bandit model export` gives."""
        file = self.directory / "model.json"
        self.command("model", "export", file)
        return json.loads(file.read_bytes())["messages"]

    def log_of(self, process):
        return self._logs[process].read_text(errors="replace")

    def fault(self, process, what):
        said = self.log_of(process).partition("Extension modules:")[0]
        return ServiceFault(f"{self._logs[process].stem} {what}:\n{said[-3000:]}")

    def close(self):
        for process in self._logs:
            process.kill()
            process.wait()

    def _launch(self, module, *arguments):
        log = self.directory / f"{len(self._logs):02}-{arguments[0]}.log"
        variables = {k: v for k, v in os.environ.items() if not k.startswith("STREAM_BANDIT_")}
        with log.open("wb") as file:
            process = subprocess.Popen(
                [sys.executable, "-m", module, *arguments, "--config", self._config],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                cwd=self.directory,
                env=variables | {"PYTHONPATH": str(ROOT), "PYTHONFAULTHANDLER": "1"},
            )
        self._logs[process] = log
        return process

    def _await_success(self, process, *statuses):
        try:
            if process.wait(STOP_TIMEOUT) not in statuses:
                raise self.fault(process, f"ended with status {process.returncode}")
        except subprocess.TimeoutExpired:
            raise self.fault(process, f"did not end in {STOP_TIMEOUT:.0f} s") from None
