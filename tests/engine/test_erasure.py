"""The trace that an erasure leaves: it causes no mail, names nobody, and ends."""

import pytest

from stream_bandit.journeys.records import APART, erased_key, read_user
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
