"""Paced journeys. Each story is told in one batch, event by event, and across restarts."""

import json
import re
from itertools import pairwise
from random import Random

import pytest

from stream_bandit.engine.batch import Work
from stream_bandit.engine.engine import Engine
from stream_bandit.errors import UserError
from stream_bandit.events.catalog import Message
from stream_bandit.events.timestamps import parse_ts
from stream_bandit.settings import settings_from
from tests.support.events import CATALOG, DAY, HOUR, T0, WALL, Run, arrival, feedback, tick

SKIP = (1, 0, 0)
NIGHT = {"quiet_hours": "21:00-08:00"}
MIDNIGHT = T0 + 15 * HOUR


def paced(catalog=CATALOG, **settings):
    return Run(catalog, **{"send_every": DAY} | settings)


def shown(message, hours, journey="j1"):
    return feedback(message, "shown", hours * HOUR, journey)


def at(*hours):
    return [tick(hour * HOUR) for hour in hours]


def story(name, events, sends, ended=None, reasons=("planned",), catalog=CATALOG, **settings):
    return pytest.param(events, sends, ended, list(reasons), catalog, settings, id=name)


# fmt: off
STORIES = [
    story("one message a day until none is left",
          [arrival(), shown("a", 0), *at(23, 24), shown("b", 24), *at(48), shown("c", 48),
           *at(72, 200)], [("a", 0), ("b", 24), ("c", 48)], ["nothing_eligible"]),
    story("a click ends the journey",
          [arrival(), shown("a", 0), feedback("a", "accepted", 2 * HOUR), *at(24, 99)],
          [("a", 0)], ["accepted"]),
    story("a late click on an earlier message ends it too",
          [arrival(), shown("a", 0), *at(24), shown("b", 24), feedback("a", "accepted", 30 * HOUR),
           *at(99)], [("a", 0), ("b", 24)], ["accepted"]),
    story("an unsubscribe that names nothing and moves the clock stops the next send",
          [arrival(), shown("a", 0), feedback(None, "abandoned", 30 * HOUR, None), *at(31, 99)],
          [("a", 0)], ["abandoned"]),
    story("an unsubscribe from another journey, stamped long ago",
          [arrival(), shown("a", 0), feedback("z", "abandoned", -99 * DAY, "other"), *at(24)],
          [("a", 0)], ["suppressed"]),
    story("coming back does not take the journey up again",
          [arrival(), shown("a", 0), feedback(None, "abandoned", HOUR, None),
           feedback(None, "resubscribed", 2 * HOUR, None), *at(24)], [("a", 0)], ["abandoned"]),
    story("a hard bounce", [arrival(), feedback("a", "undelivered", permanent=True), *at(24)],
          [("a", 0)], ["suppressed"]),
    story("a soft bounce", [arrival(), feedback("a", "undelivered"), *at(24)],
          [("a", 0), ("b", 24)], []),
    story("a clock that jumps makes one send",
          [arrival(), shown("a", 0), *at(120), shown("b", 120), *at(143)], [("a", 0), ("b", 120)]),
    story("and does not time the journey out",
          [arrival(), shown("a", 0), *at(240)], [("a", 0), ("b", 240)], []),
    story("no feedback, no next send", [arrival(), *at(24, 48, 400)], [("a", 0)], ["timed_out"]),
    story("nor does feedback after that start it again",
          [arrival(), *at(200), shown("a", 200), *at(300)], [("a", 0)], ["timed_out"]),
    story("a slow delivery delays the next",
          [arrival(), shown("a", 10), *at(24, 34)], [("a", 0), ("b", 34)]),
    story("a second delivery does not",
          [arrival(), shown("a", 1), shown("a", 20), *at(25)], [("a", 0), ("b", 25)]),
    story("a delivery stamped before its send does not bring the next forward",
          [arrival(), shown("a", -5), *at(19, 24)], [("a", 0), ("b", 24)]),
    story("the gap holds across journeys",
          [arrival(), shown("a", 0), feedback("a", "accepted", HOUR),
           arrival("j2", 2 * HOUR, eligible=["c"]), *at(2, 24)],
          [("a", 0), ("c", 24)], reasons=["planned"] * 2),
    story("a fortnightly journey",
          [arrival(), shown("a", 0), arrival("j2", 300 * HOUR), *at(336)],
          [("a", 0), ("b", 336)], reasons=["planned", "busy"], send_every=14 * DAY),
    story("a running journey is never enrolled again",
          [arrival(), shown("a", 0), *at(24), shown("b", 24), arrival(at=20 * DAY)],
          [("a", 0), ("b", 24)], frequency_cap=2, frequency_window=30 * DAY),
    story("max_length", [arrival(max_length=1), shown("a", 0), *at(24, 99)],
          [("a", 0)], ["max_length"]),
    story("max_length, with skips reported",
          [arrival(), feedback("a", "skipped", 0), arrival("j2", 60), *at(24)],
          [("a", 0), ("a", 24)], ["max_length"], ["planned"] * 2, max_length=1),
    story("quiet hours in the user's zone",
          [arrival(timezone="America/New_York"), *at(3.5, 4)], [("a", 4)], **NIGHT),
    story("an unknown zone is the setting's",
          [arrival(timezone="Mars/Olympus"), *at(3.5, 4)], [("a", 4)],
          timezone="america/new_york", **NIGHT),
    story("a full cap delays the journey",
          [arrival(), shown("a", 0), *at(24), shown("b", 24), *at(48, 160, 170)],
          [("a", 0), ("b", 24), ("c", 170)], frequency_cap=2),
    story("the cap counts a send that bounced, and an arrival that meets it is capped",
          [arrival(max_length=1), feedback("a", "undelivered"), arrival("j2", 2 * DAY)],
          [("a", 0)], reasons=["planned", "capped"], frequency_cap=1),
    story("no message repeats too soon",
          [arrival(), feedback("a", "accepted"), arrival("j2", DAY)],
          [("a", 0), ("b", 24)], reasons=["planned"] * 2, repeat_after=30 * DAY),
    story("a message that has ended is not sent", [arrival(), shown("a", 0), *at(24)],
          [("a", 0), ("c", 24)], catalog=(CATALOG[0], Message("b", 2, active_until=MIDNIGHT),
                                          CATALOG[2])),
    story("one that has begun since the arrival is", [arrival(), shown("b", 0), *at(24)],
          [("b", 0), ("a", 24)], catalog=(Message("a", 3, active_from=MIDNIGHT), *CATALOG[1:])),
    story("cancelled frees the user",
          [arrival(), shown("a", 0), feedback(None, "cancelled", HOUR, None), *at(24),
           arrival("j2", 30 * HOUR, eligible=["c"])],
          [("a", 0), ("c", 30)], ["cancelled"], ["planned"] * 2),
    story("cancelled ahead of its arrival", [feedback(None, "cancelled", 0), arrival(), *at(24)],
          [], ["cancelled"]),
    story("erased", [arrival(), shown("a", 0), feedback(None, "erased", HOUR, None), *at(24)],
          [("a", 0)], ["erased"]),
    story("an old arrival has expired", [*at(400), arrival(), *at(401)], [], [], ["expired"]),
    story("the control group keeps the pace",
          [arrival(), shown("c", 0), *at(24), shown("a", 24), *at(48)], [("c", 0), ("a", 24)],
          ["nothing_eligible"], control_share=1.0, control_sequence=("c", "a")),
    story("the holdout gets nothing", [arrival(), *at(24)], [], [], ["holdout"], holdout_share=1.0),
]
# fmt: on


@pytest.mark.parametrize("telling", ["at once", "one by one", "with restarts"])
@pytest.mark.parametrize(("events", "sends", "ended", "reasons", "catalog", "settings"), STORIES)
def test_story(telling, events, sends, ended, reasons, catalog, settings):
    run = paced(catalog, **settings)
    for batch in [events] if telling == "at once" else [[event] for event in events]:
        run.batch(*batch)
        if telling == "with restarts":
            run.restart()
    assert (run.sends, run.reasons) == (sends, reasons)
    if ended is not None:
        last = {j.journey_id: j.ended for j in run.all("journeys") if j.reason == "planned"}
        assert list(last.values()) == ended


def test_a_send_and_the_records_around_it():
    context = {"email": "u@example.org", "n": [1.50, None]}
    run = paced().each(arrival(context=context), shown("a", 0), tick(DAY), shown("b", 24))
    (answer,) = [json.loads(value) for output in run.outputs for _, value in output.answers]
    assert (answer["paced"], answer["messages"]) == (True, ["a", "b", "c"])
    first, second = run.all("sends")
    assert (first.position, second.position, json.loads(bytes(second.context))) == (1, 2, context)
    assert (first.ts, first.expires) == ("2026-03-01T09:00:00.000Z", "2026-03-02T09:00:00.000Z")
    assert first.send_id != second.send_id
    assert re.fullmatch(r"[\w-]+", first.send_id)
    run.each(feedback(None, "cancelled", DAY), feedback("c", "shown", DAY)).wait(3 * DAY)
    (journey,) = run.all("journeys")[-1:]
    assert (journey.messages, journey.results) == (["a", "b"], ["skipped"] * 2)
    assert (run.counts, run.refused) == ({"a": SKIP, "b": SKIP}, ["not_offered"])
    assert b"example.org" not in run.stored[b"u"]


@pytest.mark.parametrize(
    ("catalog", "settings", "hours"),
    [(CATALOG, NIGHT, 12), ((Message("a", 3, active_until=T0 + 5 * HOUR),), NIGHT, 5)],
)
def test_a_send_expires_when_quiet_hours_begin_or_its_message_ends(catalog, settings, hours):
    (send,) = paced(catalog, **settings).batch(arrival()).all("sends")
    assert parse_ts(send.expires) == T0 + hours * HOUR


def test_each_step_is_planned_from_what_is_known_by_then():
    run = paced(policy="bayes-ucb", seed=1, abandonment_cost=50.0)
    run.each(arrival(eligible=["a", "b"]))
    (first,) = run.all("sends")
    other = "b" if first.message_id == "a" else "a"
    crowd = range(300)
    run.batch(shown(first.message_id, 0), *(arrival(user=n, eligible=[other]) for n in crowd))
    run.batch(*(feedback(other, "abandoned", 0, user=n) for n in crowd)).each(tick(DAY))
    assert [send.message_id for send in run.all("sends") if send.user_id == "u"] == [
        first.message_id
    ]
    assert run.all("journeys")[-1].ended == "not_worth_sending"


def test_turning_pacing_on_or_off_sends_nothing_twice():
    run = Run().each(arrival(user="old")).restart(send_every=DAY)
    run.each(arrival("j2", 9, "old"), feedback("a", "shown", user="old"), arrival(at=60), tick(DAY))
    assert (run.reasons, len(run.sends)) == (["planned", "busy", "planned"], 1)
    run.restart(send_every=None).each(shown("a", 25), tick(3 * DAY), arrival("j2", 3 * DAY))
    assert (run.reasons[-1], len(run.sends)) == ("busy", 1)
    run.restart(send_every=HOUR).each(tick(4 * DAY))
    assert run.sends[1:] == [("b", 96)]


def test_a_shorter_gap_reaches_the_journeys_under_way():
    run = paced().each(arrival(), shown("a", 0)).restart(send_every=HOUR).each(*at(1))
    assert run.sends == [("a", 0), ("b", 1)]


def test_held_journeys_and_due_sends_are_counted():
    run = paced().batch(*(arrival(user=user) for user in range(5)))
    run.batch(*(feedback("a", "shown", user=user) for user in range(3)))
    run.batch(feedback("a", "accepted", user=0)).restart()
    assert (run.shard.totals.held, run.shard.sends_due(T0 + 2 * DAY)) == (2, 2)
    assert run.wait(99 * DAY).wait(200 * DAY).shard.totals.held == 0


def test_from_kafka_sends_wait_until_the_shard_has_caught_up_and_come_in_bounded_batches():
    run = paced()
    run.engine = Engine(run.settings, run.catalog, run.engine.learner, live=True)
    run.batch(*(arrival(user=user) for user in range(10)), wall=T0).batch(until=HOUR, wall=WALL)
    assert run.sends == []
    work = [Work(run.shard, caught_up_at=T0 + HOUR)]
    assert [len(run.engine.process(work, WALL, most_woken=4).sends) for _ in "1234"] == [4, 4, 2, 0]


@pytest.mark.parametrize("seed", range(20))
def test_however_the_events_are_batched_the_sends_are_the_same_and_keep_the_rules(seed):
    random, events, now = Random(seed), [], 0
    for number in range(400):
        now, user = now + random.randrange(3 * HOUR), random.randrange(6)
        outcome = random.choice(["shown"] * 12 + ["accepted", "cancelled", "resubscribed"] * 2)
        outcome = "abandoned" if random.random() < 0.03 else outcome
        message = random.choice("abc") if outcome in ("shown", "accepted") else None
        report = feedback(message, outcome, now, None, user)
        events.append(arrival(number, now, user) if random.random() < 0.2 else report)
    settings = {"control_share": 1.0, "control_sequence": ("a", "b", "c"), "frequency_cap": 4}
    whole, single = paced(**settings, **NIGHT).batch(*events), paced(**settings, **NIGHT)
    for event in events:
        single.each(event)
    sends = [(s.user_id, parse_ts(s.ts), s.message_id) for s in whole.all("sends")]
    assert sorted(sends) == sorted(
        (s.user_id, parse_ts(s.ts), s.message_id) for s in single.all("sends")
    )
    assert len(sends) > 10
    for user in range(6):
        times = [ts for id, ts, _ in sends if id == str(user)]
        consent = [
            (event["ts"], event["outcome"])
            for event in events
            if event["user_id"] == user and event.get("outcome") in ("abandoned", "resubscribed")
        ]
        assert all(later - earlier >= DAY for earlier, later in pairwise(times))
        assert all(fifth - first >= 7 * DAY for first, fifth in zip(times, times[4:], strict=False))
        for ts in times:
            assert 8 * HOUR <= ts % DAY < 21 * HOUR
            assert max([c for c in consent if c[0] <= ts], default=(0, ""))[1] != "abandoned"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("quiet_hours", "9pm-8am"),
        ("quiet_hours", "21:00-21:00"),
        ("quiet_hours", "25:00-08:00"),
        ("timezone", "Europe/Atlantis"),
        ("timezone", "../etc/passwd"),
        ("send_every", "daily"),
        ("send_every", 0),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(UserError, match=f"bad setting {name}"):
        settings_from({"send_every": "1d", name: value})


def test_the_defaults_follow_the_pace():
    settings = settings_from({"send_every": "14d"})
    assert (settings.response_window, settings.journey_ttl) == (14 * DAY, 28 * DAY)
    assert (settings.max_arrival_age, settings_from({}).max_arrival_age) == (7 * DAY, None)


@pytest.mark.parametrize("early", [0.0004, 30])
def test_a_delivery_stamped_just_before_its_send_joins_that_send(early):
    run = paced().each(arrival("j1", max_length=1), shown("a", 0), arrival("j2", 3 * DAY))
    run.each(feedback("a", "shown", 3 * DAY - early, None), *at(96))
    assert run.sends == [("a", 0), ("a", 72), ("b", 96)]


def test_a_repeated_click_stays_with_its_journey_when_the_next_follows_at_once():
    click = feedback("a", "accepted", DAY - 0.1, None)
    run = paced().each(arrival("j1"), shown("a", 0), click, arrival("j2", DAY))
    run.each(shown("a", 24, "j2"), click, *at(48))
    assert run.sends == [("a", 0), ("a", 24), ("b", 48)]
    assert run.counts == {"a": (2, 1, 0)}


def test_a_wall_clock_that_steps_back_loses_no_send():
    run, due = paced(response_window=HOUR).each(arrival(), shown("a", 0), *at(23)), T0 + DAY
    engine = Engine(run.settings, run.catalog, run.engine.learner, live=True)
    made = [
        len(engine.process([Work(run.shard, (), ends, ends)], wall).sends)
        for ends, wall in ((due, due - 0.05), (due + 1, due + 1))
    ]
    assert made == [0, 1]
