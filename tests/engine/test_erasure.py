"""The trace that an erasure leaves: it causes no mail, names nobody, and ends."""

import json

import pytest

from stream_bandit.cluster.unapplied import Unapplied
from stream_bandit.engine.engine import Engine
from stream_bandit.journeys.records import APART, erased_key, read_user
from stream_bandit.local.addresses import by_address
from tests.support.events import DAY, HOUR, T0, Run, arrival, feedback, tick

# This id's hash holds the byte that marks a journey's own record.
ANN = next(id for n in range(999) if APART in erased_key((id := f"ann{n}").encode()))


def erased(at):
    return feedback(None, "erased", at, None, ANN)


def test_a_repeat_of_a_forgotten_arrival_brings_nothing_back():
    first = arrival("ann's first", 0, ANN, context={"name": "Ann"})
    run = Run(send_every=DAY).each(first, erased(HOUR)).restart().each(first, tick(2 * DAY))
    assert (run.reasons, run.sends) == (["planned"], [("a", 0)])
    ((key, record),) = run.stored.items()
    assert b"ann" not in (key + record).lower()


@pytest.mark.parametrize("erasures", [1, 2])
def test_the_next_send_still_waits_for_the_gap(erasures):
    run = Run(send_every=DAY).each(arrival("j1", 0, ANN), *[erased(HOUR)] * erasures).restart()
    run.each(arrival("j2", 2 * HOUR, ANN), tick(23 * HOUR), tick(DAY))
    assert run.sends == [("a", 0), ("a", 24)]


@pytest.mark.parametrize("pacing", [{}, {"send_every": DAY}], ids=["unpaced", "paced"])
def test_an_arrival_that_an_erasure_overtook_is_suppressed_and_not_kept(pacing):
    run = Run(**pacing).batch(erased(0), wall=T0 + 2 * HOUR + 60).restart()
    run.batch(arrival("j1", 2 * HOUR, ANN, features={"plan": "pro"}), wall=T0 + 2 * HOUR)
    (journey,) = run.all("journeys")
    assert (run.reasons, run.sends, bytes(journey.features)) == (["suppressed"], [], b"{}")
    assert journey.user_id != ANN
    assert list(run.stored) == [erased_key(ANN.encode())]
    assert run.batch(arrival("j2", 3 * HOUR, ANN), wall=T0 + 3 * HOUR).reasons[-1] == "planned"


def test_replayed_history_keeps_its_order():
    run = Run().batch(erased(0), wall=T0 + 9 * DAY + 60)
    assert run.batch(arrival("j1", HOUR, ANN), wall=T0 + 9 * DAY).reasons == ["planned"]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("left", [False, True])
def test_the_trace_ends_with_journey_ttl_and_a_leaver_stays(left, restarts):
    run = Run(journey_ttl=2 * DAY).each(arrival("j1", 0, ANN))
    run.each(*[feedback(None, "abandoned", 60, None, ANN)] * left, erased(HOUR), erased(DAY))
    if restarts:
        run.restart()
    (record,) = run.wait(2 * DAY + HOUR).stored.values()
    assert read_user(record).erasure.trace is not None
    kept = [read_user(record).erasure.trace for record in run.wait(3 * DAY).stored.values()]
    assert (kept, run.shard.totals.erased) == ([None] * left, left)
    assert run.each(arrival("j1", 4 * DAY, ANN)).reasons[-1] == (
        "suppressed" if left else "planned"
    )


def test_an_overtaken_arrival_stays_ignored_when_it_is_repeated():
    late = arrival("j1", 2 * HOUR, ANN)
    run = Run(send_every=DAY).batch(erased(0), wall=T0 + 2 * HOUR + 60)
    run.batch(late, wall=T0 + 2 * HOUR).restart().batch(late, wall=T0 + 3 * HOUR)
    assert (run.reasons, run.sends) == (["suppressed"], [])


def test_a_worker_that_is_far_behind_keeps_the_trace_by_the_wall_clock():
    run, now = Run(journey_ttl=DAY), 9 * DAY
    run.engine = Engine(run.settings, run.catalog, run.engine.learner, live=True)
    run.batch(erased(0), wall=T0 + now + 60).batch(arrival("j1", now, ANN), wall=T0 + now)
    assert run.reasons == ["suppressed"]


def test_a_journey_id_is_free_again_when_it_would_have_been():
    run = Run(journey_ttl=DAY).each(arrival("j1", 0, ANN), erased(HOUR), erased(23 * HOUR))
    run.each(arrival("j1", 23 * HOUR, ANN), arrival("j1", DAY, ANN))
    assert (run.reasons, run.total("repeated_arrivals")) == (["planned"] * 2, 1)


def test_of_many_journeys_the_latest_are_traced():
    run = Run().batch(*(arrival(f"j{999 - n}", n, ANN) for n in range(100))).restart()
    run.each(erased(HOUR), *(arrival(f"j{999 - n}", HOUR, ANN) for n in range(36, 100)))
    assert run.total("repeated_arrivals") == 64


def moved(run, records):
    run.changelog = dict(records)
    return run.restart()


@pytest.mark.parametrize("before", [[], [erased(-DAY)]], ids=["first", "second"])
def test_an_export_keeps_the_trace_of_an_erasure_that_is_not_yet_applied(before):
    first, run = arrival("j1", 0, ANN), Run(send_every=DAY)
    record = run.each(*before, first).runner.record(9, json.dumps(erased(60)).encode())
    record.written = T0 + 60
    moved(run, Unapplied([record], run.settings).onto(sorted(run.stored.items())))
    assert list(run.stored) == [erased_key(ANN.encode())]
    run.each(first, arrival("j2", HOUR, ANN), tick(DAY))
    assert (run.reasons, run.sends) == (["planned"] * 2, [("a", 0), ("a", 24)])


@pytest.mark.parametrize("mailed", ["Ann@x.org", "ann@x.org"])
def test_the_traces_of_two_spellings_become_one(mailed):
    run = Run(send_every=DAY).each(arrival("j1", 0, mailed))
    run.each(*(feedback(None, "erased", 60, None, id) for id in ("Ann@x.org", "ann@x.org")))
    stored = run.stored.items()
    moved(run.restart(user_ids="email"), by_address(stored, run.settings))
    run.each(arrival("j1", 0, mailed), arrival("j2", HOUR, mailed), tick(DAY))
    assert (run.reasons, run.sends) == (["planned"] * 2, [("a", 0), ("a", 24)])
