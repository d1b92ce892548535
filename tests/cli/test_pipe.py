"""`stream-bandit pipe`, and how commands fail."""

import json
import subprocess

import pytest

from tests.support.broker import free_port
from tests.support.events import CATALOG_CSV, arrival, feedback
from tests.support.service import COMMAND, stream_bandit

PIPE = ("pipe", "--catalog", "c.csv", "--abandonment-cost", "0.5", "--policy", "ucb")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.csv").write_text(CATALOG_CSV)
    (tmp_path / "bad.csv").write_text("id,revenue\na,1\na,2\n")


def lines(*events):
    return "\r\n".join(e if isinstance(e, str) else json.dumps(e) for e in events)


def test_refused_lines_are_numbered_and_the_run_goes_on(tmp_path):
    events = lines(
        "\ufeff" + json.dumps(arrival()), "", "{oops", {"user_id": "u"}, "x" * 3_000_000,
        feedback("\x1b[2J", "shown"), feedback("a", "shown", journey="never"),
        feedback("b", "accepted"),
    )  # fmt: skip
    result = stream_bandit(*PIPE, "--model-out", "m.json", input=events, check=True)
    assert json.loads(result.stdout)["messages"] == ["a", "b", "c"]
    assert sorted(line.split(": ")[:2] for line in result.stderr.splitlines()) == [
        ["line 3", "malformed"],
        ["line 4", "malformed"],
        ["line 5", "over_limit"],
        ["line 6", "not_offered"],
        ["line 7", "unknown_journey"],
    ]
    assert "\x1b" not in result.stderr
    model = json.loads((tmp_path / "m.json").read_text())
    assert model["format"] == 1
    counts = {id: (m["views"], m["accepts"]) for id, m in model["messages"].items()}
    assert counts == {"a": (1, 0), "b": (1, 1), "c": (0, 0)}


@pytest.mark.parametrize("kind", [{}, {"type": "abandoned"}, {"type": 7}, {"type": None}])
def test_an_unsubscribe_of_no_known_type_still_suppresses(kind):
    events = lines({"user_id": "u", "outcome": "abandoned"} | kind, arrival())
    result = stream_bandit(*PIPE, input=events, check=True)
    assert json.loads(result.stdout)["reason"] == "suppressed"
    assert result.stderr.startswith("line 1: malformed: type must be")


def test_a_control_message_that_is_not_in_the_catalog_is_named(tmp_path):
    (tmp_path / "s.toml").write_text('control_share = 1\ncontrol_sequence = ["b", "sael"]')
    result = stream_bandit(*PIPE, "--config", "s.toml", input=lines(arrival()), check=True)
    assert json.loads(result.stdout)["messages"] == ["b"]
    assert result.stderr == "note: control_sequence names 'sael', not in the catalog\n"


def test_a_program_can_converse_with_it():
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, *PIPE], **options) as pipe:

        def ask(*events):
            for event in (*events, {"type": "arrival"}):
                print(json.dumps({"user_id": "u"} | event), file=pipe.stdin, flush=True)
            return json.loads(pipe.stdout.readline())["reason"]

        assert ask() == "planned"
        assert ask({"type": "feedback", "outcome": "abandoned"}) == "suppressed"
        assert ask({"type": "feedback", "outcome": "resubscribed"}) == "planned"
    assert pipe.returncode == 0


def test_a_second_run_goes_on_from_the_first_ones_model():
    first = lines(arrival(), arrival(user="gone"), feedback("a", "abandoned", user="gone"))
    stream_bandit(*PIPE, "--model-out", "m.json", input=first, check=True)
    second = lines(arrival(), arrival("j2", 99), arrival("j2", 99, "gone"))
    result = stream_bandit(*PIPE, "--model-in", "m.json", input=second, check=True)
    reasons = [json.loads(line)["reason"] for line in result.stdout.splitlines()]
    assert reasons == ["busy", "suppressed"]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (("pipe", "--catalog", "c.csv"), "--abandonment-cost"),
        (("serve", "--catalog", "bad.csv", "--abandonment-cost", "1"), "row 3"),
        ((*PIPE, "--model-out", "missing/m.json"), "missing/m.json"),
        ((*PIPE, "--journeys-out", "c.csv"), "also an input"),
        ((*PIPE, "--model-in", "c.csv"), "not a model file"),
        (("serve", *PIPE[1:], "--bootstrap-servers", "{closed}"), "cannot reach Kafka"),
    ],
    ids=["no cost", "bad catalog", "no folder", "overwrite", "bad model", "no broker"],
)
def test_a_failure_is_one_line(arguments, named):
    closed = f"127.0.0.1:{free_port()}"
    result = stream_bandit(*(word.format(closed=closed) for word in arguments), input="")
    (line,) = result.stderr.splitlines()
    assert named in line
    assert result.returncode == 1
