"""`stream-bandit demo`, run as a user runs it."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request

import pytest
from confluent_kafka.admin import AdminClient

from tests.support.broker import free_port

DEMO = [sys.executable, "-m", "stream_bandit", "demo"]


def demo(*arguments, **variables):
    command, variables = [*DEMO, *arguments], os.environ | variables
    return subprocess.run(command, env=variables, capture_output=True, text=True, timeout=240)


def living():
    """The parent of each process that still runs."""
    rows = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid=,stat="], text=True).splitlines()
    return {int(pid): int(parent) for pid, parent, state in map(str.split, rows) if state[0] != "Z"}


def test_fifty_thousand_users_are_answered_and_the_best_sequence_is_learnt():
    done = demo("--users", "50000", "--json", STREAM_BANDIT_KAFKA_SECURITY_PROTOCOL="ssl")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["sequences"], result["dead_letters"]) == (50_000, 0)
    assert (result["repeated_sequences"], result["views_learnt"]) == (0, result["views"])
    assert 0.95 <= result["share_of_best"] <= 1
    for words in ("Learnt sequence", "Best sequence", "best possible", "sending everything"):
        assert words in done.stderr


def test_paced_journeys_run_to_their_ends_and_learn():
    done = demo("--paced", "--users", "6000", "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["journeys"], result["repeated_sends"], result["dead_letters"]) == (6000, 0, 0)
    assert result["sends"] == result["views"] == result["views_learnt"] > 6000
    assert result["share_of_best"] > 0.5
    best, everything = (result["last_tenth"][name]["payoff"] for name in ("best", "everything"))
    assert 0 < result["regret"] / 6000 < (best - everything) / 2
    assert result["learnt_sequence"][0] in result["best_sequence"]


def test_on_a_named_broker_it_keeps_to_its_own_topics_and_removes_them(kafka, prefix):
    real = {"STREAM_BANDIT_TOPIC_PREFIX": prefix, "STREAM_BANDIT_TOPICS_FEEDBACK": prefix + "real"}
    done = demo(
        "--users", "1000", "--json", "--bootstrap-servers", kafka, "--policy", "ucb", **real
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["sequences"], result["dead_letters"], result["policy"]) == (1000, 0, "ucb")
    assert result["views_learnt"] == result["views"]
    own = done.stderr.partition("over topics ")[2].partition("*")[0]
    assert own.startswith("stream-bandit-demo-")
    admin, deadline = AdminClient({"bootstrap.servers": kafka}), time.monotonic() + 10
    while any(name.startswith((own, prefix)) for name in admin.list_topics(timeout=10).topics):
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_demo(ending, tmp_path):
    port = free_port()
    with subprocess.Popen(
        [*DEMO, "--users", "100000000", "--metrics-port", str(port)],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # as under a terminal
    ) as running:
        try:
            deadline, metrics = time.monotonic() + 60, b""
            while b"stream_bandit_" not in metrics:
                assert running.poll() is None
                assert time.monotonic() < deadline
                try:
                    metrics = urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics").read()
                except OSError:
                    time.sleep(0.1)
            children = {pid for pid, parent in living().items() if parent == running.pid}
            assert len(children) == 2
            os.killpg(running.pid, ending)
            running.wait(30)
            while children & living().keys():
                assert time.monotonic() < deadline
                time.sleep(0.05)
        finally:
            running.kill()
        if ending == signal.SIGINT:
            assert (running.returncode, running.stderr.read()) == (130, b"")
            assert not list(tmp_path.iterdir())


def test_a_service_that_fails_is_one_line_with_its_cause():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        done = demo("--metrics-port", port)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert line.startswith("error: the demo's service failed")
    assert port in line
