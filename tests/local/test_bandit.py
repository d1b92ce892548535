import doctest
import io
import json
import random
import subprocess
import sys
import time
import uuid
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import stream_bandit.local.bandit
from stream_bandit import Bandit
from stream_bandit.engine.engine import new_learner
from stream_bandit.events.catalog import Message
from stream_bandit.local import pipe
from stream_bandit.local.model_file import write_model
from stream_bandit.local.runner import Runner
from stream_bandit.settings import Settings, settings_from

pytestmark = pytest.mark.filterwarnings("error")

CATALOG = {"sale": 12, "welcome": 4, "survey": 2}
T0, HOUR, DAY = 1_740_000_000, 3600, 86_400


def new(**settings):
    return Bandit(CATALOG, **{"abandonment_cost": 1, "seed": 1} | settings)


def test_the_docstring_and_the_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = Path(__file__).parents[2] / "docs/library.md"
    for result in (
        doctest.testmod(stream_bandit.local.bandit),
        doctest.testfile(str(page), module_relative=False),
    ):
        assert result.attempted > 0
        assert result.failed == 0


def test_the_package_loads_no_numpy_and_a_bandit_no_kafka_client(tmp_path):
    script = (
        "import sys, stream_bandit\n"
        "assert 'numpy' not in sys.modules\n"
        "bandit = stream_bandit.Bandit({'a': 1}, abandonment_cost=1, send_every='1d')\n"
        "bandit.arrive('u'); bandit.save('m.json'); bandit.load('m.json').tick()\n"
        "print([name for name in sys.modules if 'kafka' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) == b"[]\n"


@pytest.mark.parametrize("more", [{}, {"send_every": "1d", "policy": "thompson"}])
def test_it_answers_as_pipe_does(more, monkeypatch):
    given = {"abandonment_cost": 1, "seed": 1, "features": {"plan": ["free", "pro"]}, **more}
    bandit, rng, events, got = Bandit(CATALOG, **given), random.Random(1), [], []

    def call(kind, method, **fields):
        events.append({"type": kind, **fields})
        return method(**fields)

    for step in range(150):
        now, user = T0 + step * 3 * HOUR, f"u{rng.randrange(40)}"
        fields = {"user_id": user, "journey_id": f"j{step}", "ts": now}
        features = {"plan": rng.choice(["free", "pro"])}
        sends = call("tick", bandit.tick, ts=now)
        sequence = call("arrival", bandit.arrive, **fields, features=features)
        got += [*sends, sequence, *(first := call("tick", bandit.tick, ts=now))]
        views = [(send.user_id, send.journey_id, send.message_id) for send in sends + first]
        if not more:
            views = [(user, sequence.journey_id, message) for message in sequence.messages]
        for user, journey, message in views:
            (outcome,) = rng.choices(["skipped", "accepted", "abandoned"], [30, 6, 1])
            fields = {"user_id": user, "journey_id": journey, "message_id": message, "ts": now}
            call("feedback", bandit.feedback, **fields, outcome=outcome)

    monkeypatch.setattr(pipe, "BATCH", 1)
    settings, out = settings_from(given), io.BytesIO()
    catalog = tuple(Message(*row) for row in CATALOG.items())
    runner = Runner(settings, catalog, new_learner(settings, catalog))
    lines = io.BufferedReader(io.BytesIO("\n".join(map(json.dumps, events)).encode()))
    pipe.run_pipe(runner, lines, out, io.StringIO(), None)
    piped = [json.loads(line) for line in out.getvalue().splitlines()]
    piped = [line for line in piped if line.pop("type", "") != "tick"]
    assert [{"paced": False} | line for line in piped] == [
        {"paced": False} | one._asdict() for one in got
    ]
    assert {"planned", "suppressed"} <= {line.get("reason") for line in piped}
    assert runner.engine.learner.estimates() == list(bandit.estimates().values())


def test_variables_are_not_read(monkeypatch):
    monkeypatch.setenv("STREAM_BANDIT_MAX_LENGTH", "1")
    assert len(new().arrive("u").messages) == 3


@pytest.mark.parametrize(
    "ts",
    [
        datetime(2025, 3, 1, tzinfo=UTC),
        datetime(2025, 3, 1),
        date(2025, 3, 1),
        np.datetime64("2025-03-01T00:00:00.000000000"),
        "2025-03-01T01:00:00+01:00",
        1_740_787_200,
        np.int64(1_740_787_200_000),
        np.float64(1_740_787_200),
    ],
)
def test_a_time_in_any_form(ts):
    assert new().arrive("u", ts=ts).ts == "2025-03-01T00:00:00.000Z"


def test_the_values_of_a_data_frame_are_taken_as_they_are():
    bandit = Bandit(
        {np.str_("sale"): np.float32(12), 7: Decimal(4)},
        abandonment_cost=np.int64(1),
        response_window=timedelta(hours=1),
        features={"plan": ("free", "pro"), "age": {"min": 0, "max": np.int64(99)}},
    )
    sequence = bandit.arrive(
        np.int64(42), journey_id=(id := uuid.uuid4()), eligible=np.array([7]), ts=np.nan,
        features={"plan": np.str_("pro"), "age": np.float32(30)},
    )  # fmt: skip
    assert (sequence.user_id, sequence.journey_id, sequence.messages) == ("42", str(id), ["7"])
    assert bandit.feedback(42, "clicked", 7, value=np.nan) == "applied"


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: Bandit(CATALOG), "abandonment_cost"),
        (lambda: Bandit(["sale"], abandonment_cost=1), "catalog"),
        (lambda: Bandit({}, abandonment_cost=1), "catalog"),
        (lambda: Bandit({"": 1}, abandonment_cost=1), "catalog"),
        (lambda: Bandit({1: 1, "1": 2}, abandonment_cost=1), "catalog"),
        (lambda: Bandit({"a": -1}, abandonment_cost=1), "revenue of 'a'"),
        (lambda: Bandit({"a": np.nan}, abandonment_cost=1), "revenue of 'a'"),
        (lambda: Bandit("missing.csv", abandonment_cost=1), "missing.csv"),
        (lambda: Bandit.load("missing.json"), "missing.json"),
        (lambda: Bandit.load(None), "path"),
        (lambda: new().save("missing/model.json"), "missing/model.json"),
        (lambda: new(send_evry="1d"), "send_evry.*send_every"),
        (lambda: new(send_every="often"), "send_every"),
        (lambda: new(abandonment_cost=np.float32("nan")), "abandonment_cost"),
        (lambda: new(policy="best"), "policy"),
        (lambda: new(features=["age"]), "features"),
        (lambda: new().arrive(None), "user_id"),
        (lambda: new().arrive(b"u"), "user_id"),
        (lambda: new().arrive("\ud800"), "user_id"),
        (lambda: new().arrive("u", ts="soon"), "ts"),
        (lambda: new().arrive("u", ts=timedelta(days=1)), "ts"),
        (lambda: new().arrive("u", eligible="sale"), "eligible"),
        (lambda: new().arrive("u", features={"a": object()}), "features"),
        (lambda: new().arrive("u", max_length=-1), "max_length"),
        (lambda: new().arrive("u", abandonment_cost=np.inf), "abandonment_cost"),
        (lambda: new().arrive("u", context="mail"), "context"),
        (lambda: new().feedback("u", "liked", "sale"), "outcome"),
        (lambda: new().feedback("u", "accepted"), "message_id"),
        (lambda: new().feedback("u", "accepted", "slae"), "message_id"),
        (lambda: new().feedback("u", "accepted", "sale", value="lots"), "value"),
        (lambda: new().feedback("u", "accepted", "sale", journey="j"), "journey.*journey_id"),
        (lambda: new().tick([]), "ts"),
    ],
)
def test_a_wrong_argument_is_named(call, named):
    with pytest.raises((ValueError, TypeError), match=named):
        call()


@pytest.mark.parametrize("outcome", ["abandoned", "hard_bounce"])
@pytest.mark.parametrize(
    "flaw",
    [
        {"ts": "soon"},
        {"ts": object()},
        {"message_id": ["sale"]},
        {"message_id": "slae"},
        {"message_id": "survey", "journey_id": "j"},
        {"mesage_id": "sale"},
    ],
)
def test_a_flawed_unsubscribe_suppresses_and_withdraws_its_send(outcome, flaw):
    bandit = new(send_every="1d", user_ids="email")
    bandit.arrive("ann@example.org", journey_id="j", eligible=["sale"])
    bandit.arrive("bob@example.org")
    with pytest.raises((ValueError, TypeError), match="suppressed all the same"):
        bandit.feedback(" Ann@example.org", outcome, **flaw)
    assert bandit.arrive("ann@example.org").reason == "suppressed"
    assert [send.user_id for send in bandit.tick()] == ["bob@example.org"]


def test_a_repeat_says_so():
    bandit = new()
    first, again = (bandit.arrive("u", journey_id="j") for _ in range(2))
    assert (first.reason, again.reason, again.messages) == ("planned", "repeated", [])
    assert [bandit.feedback("u", "accepted", "sale") for _ in range(2)] == ["applied", "repeated"]


def test_early_feedback_waits_and_is_not_dropped_in_silence():
    bandit = new()
    assert [bandit.feedback(user, "accepted", "sale", ts=T0) for user in "ab"] == ["waiting"] * 2
    bandit.arrive("a", ts=T0)
    with pytest.warns(UserWarning, match='feedback is dropped.*"user_id":"b"') as caught:
        bandit.tick(T0 + HOUR)
    assert caught[0].filename == __file__
    assert bandit.estimates()["sale"].accepts == 1


def test_a_tick_in_the_future_warns_and_stops_at_the_present():
    bandit = new(send_every="1d")
    bandit.arrive("u")
    (send,) = bandit.tick()
    bandit.feedback("u", "skipped", send.message_id)
    with pytest.warns(UserWarning, match="ts is in the future"):
        assert bandit.tick(time.time() + 2 * DAY) == []


def test_a_simulation_that_began_on_the_wall_clock_is_told():
    bandit = new()
    bandit.arrive("u")
    with pytest.warns(UserWarning, match="sets the clock back"):
        bandit.tick(T0)


def test_a_leaver_stays_gone_when_ids_become_addresses(tmp_path):
    bandit = new()
    bandit.feedback("Ann@Example.org", "abandoned")
    bandit.save(path := tmp_path / "model.json")
    assert Bandit.load(path, user_ids="email").arrive("ann@example.org").reason == "suppressed"


def test_a_loaded_bandit_goes_on_where_it_was(tmp_path):
    (table := tmp_path / "messages.csv").write_text(
        "id,revenue,active_until,active\nsale,12,,TRUE\nwelcome,4,,TRUE\n"
        "old,90,2020-01-01,TRUE\noff,90,,FALSE\n"
    )
    bandit = Bandit(table, abandonment_cost=1, send_every="1d", kafka={"sasl.password": "hunter2"})
    for user in ("stays", "leaves", "erased"):
        bandit.arrive(user, ts=T0, context={"email": f"{user}@example.org"})
    bandit.feedback("leaves", "abandoned", ts=T0)
    bandit.feedback("erased", "erased", ts=T0)
    bandit.save(path := tmp_path / "model.json")
    assert "hunter2" not in path.read_text()
    assert "erased@" not in path.read_text()

    table.unlink()
    loaded = Bandit.load(path)
    assert loaded.estimates() == bandit.estimates()
    (send,) = loaded.tick()
    assert [send] == bandit.tick()
    loaded.feedback("stays", "shown", send.message_id)
    assert [(one.user_id, one.position) for one in loaded.tick(T0 + DAY)] == [("stays", 2)]
    assert loaded.arrive("leaves").reason == "suppressed"
    assert set(loaded.arrive("new").messages) == {"sale", "welcome"}


def test_its_file_and_those_of_the_commands_serve_each_other(tmp_path):
    bandit = new()
    bandit.feedback("gone", "abandoned")
    bandit.save(tmp_path / "model.json")
    (tmp_path / "messages.csv").write_text("id,revenue\nsale,12\n")
    flags = "pipe --catalog messages.csv --abandonment-cost 1 --model-in model.json"
    arrival = b'{"type": "arrival", "user_id": "gone"}'
    command = [sys.executable, "-m", "stream_bandit", *flags.split()]
    assert b'"suppressed"' in subprocess.check_output(command, input=arrival, cwd=tmp_path)

    write_model(path := tmp_path / "trained.json", new_learner(Settings()), {"gone": T0})
    with pytest.raises(TypeError, match="give catalog"):
        Bandit.load(path)
    assert Bandit.load(path, CATALOG, abandonment_cost=1).arrive("gone").reason == "suppressed"


@pytest.mark.parametrize("reloaded", [False, True])
@pytest.mark.parametrize("outcome", ["unsubscribed", "hard_bounce", "erased", "cancelled", "click"])
def test_a_waiting_send_is_dropped_with_its_journey(tmp_path, outcome, reloaded):
    bandit = new(send_every="1d")
    for user in ("Bob@x.org", "ann@x.org"):
        bandit.arrive(user, ts=T0)
    for first in reversed(bandit.tick()):
        bandit.feedback(first.user_id, "shown", first.message_id)
    bandit.arrive("Cy@x.org", ts=T0 + DAY)  # this makes the others' second sends too
    if reloaded:
        bandit.save(tmp_path / "model.json")
        bandit = Bandit.load(tmp_path / "model.json", user_ids="email")
    bandit.feedback("Bob@x.org", outcome, first.message_id if outcome == "click" else None)
    bandit.feedback("Bob@x.org", "resubscribed", ts=T0 + DAY + 5)
    assert sorted(send.user_id.lower() for send in bandit.tick()) == ["ann@x.org", "cy@x.org"]


def test_two_spellings_of_an_address_get_one_send(tmp_path):
    bandit = new(send_every="1d")
    for user in ("Bob@x.org", "bob@x.org"):
        bandit.arrive(user, journey_id="j", ts=T0)
    bandit.save(tmp_path / "model.json")
    assert len(Bandit.load(tmp_path / "model.json", user_ids="email").tick()) == 1


@pytest.mark.parametrize("days", [1.5, 10])
def test_a_jump_gives_a_fresh_send_in_place_of_an_expired_one(days):
    bandit = new(send_every="1d")
    bandit.arrive("u", ts=T0)
    with pytest.warns(UserWarning, match="expired before it could return them: 1"):
        (send,) = bandit.tick(T0 + days * DAY)
    assert (send.position, datetime.fromisoformat(send.ts).timestamp()) == (2, T0 + days * DAY)
    assert not any(estimate.views for estimate in bandit.estimates().values())


def test_one_tick_in_each_send_every_is_enough():
    bandit = new(send_every="1d")
    bandit.arrive("u", ts=T0 + 0.0004)
    assert [send.position for send in bandit.tick(T0 + 0.0004 + DAY)] == [1]


def test_a_hard_bounce_marked_in_text_is_refused_and_suppresses():
    bandit = new()
    with pytest.raises(TypeError, match=r"permanent must be .* suppressed all the same"):
        bandit.feedback("u", "undelivered", permanent="true")
    assert bandit.arrive("u").reason == "suppressed"


def test_a_waiting_send_of_a_message_that_left_the_catalog_is_dropped(tmp_path):
    bandit = new(send_every="1d")
    bandit.arrive("u", ts=T0)
    bandit.save(tmp_path / "saved.json")
    bandit = Bandit.load(tmp_path / "saved.json", {"other": 5})
    with pytest.warns(UserWarning, match="left the catalog"):
        assert bandit.tick() == []
    assert [send.message_id for send in bandit.tick(T0 + DAY)] == ["other"]
