"""Who counts as having left, and what remains of someone who is erased."""

import json
from itertools import permutations
from random import Random

import pytest
from confluent_kafka import murmur2

from stream_bandit.journeys import records
from tests.support.events import DAY, HOUR, T0, WALL, Run, arrival, feedback, tick

LEFT, BACK = "abandoned", "resubscribed"


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [
        ((BACK, "2026-03-01T10:00:00Z"), (LEFT, "2026-03-01"), "suppressed"),
        ((LEFT, "2026-03-01"), (BACK, "2026-03-01T10:00:00Z"), "planned"),
        ((BACK, "2026-03-01T18:00:00Z"), (LEFT, "2026-03-01 11:00:00"), "suppressed"),
        ((LEFT, "2026-03-01T18:00:00Z"), (BACK, "2026-03-01 11:00:00"), "planned"),
        ((BACK, "2026-03-01 18:00:00"), (LEFT, "2026-03-01T11:00:00Z"), "suppressed"),
        ((BACK, "2026-03-01"), (LEFT, "20260301"), "suppressed"),
        ((LEFT, "2026-03-01"), (BACK, "2026-03-01"), "planned"),
        # Beyond the doubt, the times decide.
        ((BACK, "2026-03-03T10:00:00Z"), (LEFT, "2026-03-01"), "planned"),
        ((LEFT, "2026-03-02T18:00:00Z"), (BACK, "2026-03-01 11:00:00"), "suppressed"),
        ((BACK, "2026-03-01 18:00:00"), (LEFT, "2026-03-01 11:00:00"), "planned"),
        ((BACK, "2026-03-02"), (LEFT, "2026-03-01"), "planned"),
    ],
)
def test_in_doubt_the_one_written_later_wins(first, second, reason):
    """And so it is in whichever order they are applied."""
    written = [
        (feedback(None, o, journey=None, ts=ts), n) for n, (o, ts) in enumerate([first, second])
    ]
    for order in permutations(written):
        run = Run()
        for event, place in order:
            run.batch(event, wall=WALL + place).restart()
        assert run.batch(arrival(at=9 * DAY)).reasons == [reason]


@pytest.mark.parametrize(
    ("events", "reason"),
    [
        pytest.param([(LEFT, 9000), (BACK, 8000)], "suppressed", id="ahead, and newest first"),
        pytest.param([(LEFT, 8000), (BACK, 9000)], "planned", id="ahead, and in order"),
        pytest.param([(BACK, 7200), (LEFT, 0), (BACK, 7200)], "suppressed", id="delivered again"),
        pytest.param([(BACK, 7200), (LEFT, -5)], "suppressed", id="ahead, and written first"),
        pytest.param([(BACK, None), (LEFT, -5)], "suppressed", id="an undated return"),
        pytest.param([(BACK, None), ("tick", -5), (LEFT, None)], "suppressed", id="both undated"),
        pytest.param([(LEFT, None), ("tick", -5), (BACK, None)], "planned", id="and in order"),
        pytest.param([(LEFT, None), (BACK, -5)], "suppressed", id="an old return, written late"),
        pytest.param([(BACK, -5), (LEFT, -T0)], "suppressed", id="a ts of 0"),
    ],
)
def test_a_time_that_is_only_assumed_never_favours_the_return(events, reason):
    run = Run()
    for place, (outcome, at) in enumerate(events):
        event = tick(at) if outcome == "tick" else feedback(None, outcome, at or 0, None)
        run.batch(event | ({"ts": None} if at is None else {}), wall=T0 + place).restart()
    assert run.batch(arrival(at=DAY)).reasons == [reason]


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (feedback(None, "unsubscribe_all", 0, None), "suppressed"),
        (feedback(None, "email.unsubscribed", 0, None), "suppressed"),
        (arrival("j0", outcome="unsubscribed"), "suppressed"),
        (feedback(None, "unsuppressed", 0, None), "planned"),
        (feedback("a", "opened"), "planned"),
    ],
)
def test_what_is_refused_still_suppresses_if_it_speaks_of_leaving(event, reason):
    run = Run().each(event, arrival(at=99))
    assert (run.refused, run.reasons) == (["malformed"], [reason])


def test_an_unsubscribe_just_before_an_erasure_reaches_the_model():
    run = Run(response_window=DAY).each(arrival(), feedback("a", LEFT))
    assert run.each(feedback(None, "erased", 99, None)).counts == {"a": (1, 0, 1)}


def test_an_erased_user_is_nowhere_in_the_state_and_a_leaver_stays_suppressed():
    run = Run(features={"plan": ["pro"]}, send_every=DAY)
    traits = {"user": "ann@example.org", "features": {"plan": "pro"}}
    run.batch(*(arrival(f"j{n}", n, **traits, context={"name": "Ann"}) for n in range(40)))
    run.batch(feedback("a", "shown", journey="unborn", user="ann@example.org"))
    run.batch(feedback("a", "abandoned", journey="j0", user="ann@example.org"))
    run.batch(feedback(None, "erased", 99, None, "ann@example.org")).restart()
    ((key, record),) = run.stored.items()
    assert b"ann" not in (key + record).lower()
    assert (run.shard.totals.users, run.shard.totals.waiting_bytes) == (0, 0)
    assert records.placement(key, record) % 11 == murmur2(b"ann@example.org", 11)

    assert run.batch(arrival("new", DAY, **traits)).reasons[-1] == "suppressed"
    assert list(run.wait(99 * DAY).stored) == [key]
    run.batch(feedback(None, "resubscribed", 100 * DAY, None, "ann@example.org")).restart()
    assert run.batch(arrival("newer", 100 * DAY, **traits)).reasons[-1] == "planned"


def test_an_erased_users_open_journey_is_published_without_them():
    run = Run().each(arrival(features={"plan": "pro"}), feedback(None, "erased", HOUR, None))
    ((key, value),) = run.outputs[-1].journeys
    journey = json.loads(value)
    assert (journey["ended"], journey["features"]) == ("erased", {})
    assert list(run.stored) == [records.erased_key(b"u")]
    assert journey["user_id"] == key.decode() != "u"
    assert run.batch(arrival("j2", DAY)).reasons[-1] == "planned"


def test_a_correction_just_before_an_erasure_makes_no_second_journey():
    run = Run().each(arrival(), feedback("c", "skipped"))
    run.batch(feedback("a", "accepted", 99), feedback(None, "erased", 100, None))
    assert [(j.user_id, j.revision) for j in run.all("journeys")] == [("u", 1), ("u", 2)]


def test_addresses_are_compared_without_case():
    run = Run(user_ids="email").each(feedback(None, LEFT, 0, None, " Ann@Example.org"))
    assert run.each(arrival(user="ANN@example.ORG ")).reasons == ["suppressed"]


def test_the_hash_that_places_an_erased_leaver_is_kafkas():
    random = Random(0)
    for key in (random.randbytes(length) for length in range(1, 40)):
        assert records.murmur2(key) % 1009 == murmur2(key, 1009)
