"""An export made while feedback waits for the workers."""

import time

import pytest

from stream_bandit import Bandit
from stream_bandit.cluster.unapplied import Unapplied
from stream_bandit.local.model_file import write_model

pytestmark = pytest.mark.filterwarnings("ignore:ts sets the clock back")  # an export has no clock

DAY = 86_400
T0 = time.time() - 10 * DAY
CATALOG, SETTINGS = {"a": 9, "b": 2}, {"abandonment_cost": 0.1, "send_every": "1d", "policy": "ucb"}


def imported(path, *feedback, written=T0 + 10):
    """Its one user has been shown a, and b is due in a day."""
    old = Bandit(CATALOG, **SETTINGS)
    old.arrive("u", journey_id="j", ts=T0)
    old.feedback("u", "shown", old.tick()[0].message_id)
    records = [
        old._record("feedback", **{"user_id": "u", "ts": written + n} | event)
        for n, event in enumerate(feedback)
    ]
    for record in records:
        record.written = record.ts
    users = Unapplied(records, old._runner.engine.settings).onto(
        sorted(old._runner.shard.store.items())
    )
    write_model(path, old._runner.engine.learner, users=users)
    return Bandit.load(path, CATALOG, **SETTINGS)


@pytest.mark.parametrize(
    ("feedback", "goes_on"),
    [
        ([], True),
        ([{"outcome": "cancelled"}], False),
        ([{"outcome": "cancelled", "journey_id": "j"}], False),
        ([{"outcome": "cancelled", "journey_id": "k"}], True),
        ([{"outcome": "cancelled", "user_id": "stranger"}], True),
        ([{"outcome": "accepted", "message_id": "a"}], False),
        ([{"outcome": "accepted", "message_id": "a", "journey_id": "j"}], False),
        ([{"outcome": "accepted", "message_id": "x", "journey_id": "j"}], True),
        ([{"outcome": "abandoned"}], False),
        ([{"outcome": "abandoned"}, {"outcome": "resubscribed"}], False),
        ([{"outcome": "resubscribed"}], True),
    ],
)
def test_a_journey_that_the_feedback_ends_sends_no_more(tmp_path, feedback, goes_on):
    sends = imported(tmp_path / "m.json", *feedback).tick(T0 + 2 * DAY)
    assert [send.message_id for send in sends] == ["b"] * goes_on


def test_feedback_from_before_the_last_send_has_been_applied(tmp_path):
    assert imported(tmp_path / "m.json", {"outcome": "cancelled"}, written=T0 - 5).tick(
        T0 + DAY + 1
    )


def test_a_click_that_is_read_again_after_the_import_counts_once(tmp_path):
    new = imported(tmp_path / "m.json", {"outcome": "accepted", "message_id": "a"})
    new.feedback("u", "accepted", "a", ts=T0 + 10)
    assert new.tick(T0 + 2 * DAY) == []
    assert (new.estimates()["a"].views, new.estimates()["a"].accepts) == (1, 1)
