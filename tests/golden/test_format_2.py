"""What format 2 stored opens whole. The file beside this one must never be made again."""

import json
from base64 import b64decode
from enum import Enum
from pathlib import Path

import msgspec
import numpy as np
import pytest

from stream_bandit.journeys.records import read_user
from stream_bandit.kafka import records
from stream_bandit.model.features import Range
from stream_bandit.model.profiles import Profiles
from tests.support.events import DAY, HOUR, T0, Run, arrival, feedback, tick

STORED = json.loads((Path(__file__).parent / "topics-format-2.json").read_text())
WRITTEN = 20 * DAY
SETTINGS = {
    "send_every": DAY,
    "repeat_after": 30 * DAY,
    "revenue_from": "feedback",
    "features": {"age": Range(0, 100)},
}


def by_name(value):
    """A record as plain data. Its fields are stored by position, and here they have their names."""
    if isinstance(value, msgspec.Struct):
        return {name: by_name(field) for name, field in msgspec.structs.asdict(value).items()}
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, list | tuple):
        return [by_name(item) for item in value]
    if isinstance(value, dict):
        return {str(key): item for key, item in value.items()}
    return repr(value) if isinstance(value, bytes) or value == float("inf") else value


def as_far_as(found, known):
    """`found` without the fields that were added after `known` was written."""
    if isinstance(known, dict):
        return {name: as_far_as(found[name], field) for name, field in known.items()}
    if isinstance(known, list):
        return [as_far_as(*pair) for pair in zip(found, known, strict=True)]
    return found


@pytest.mark.parametrize("name", STORED["fields"])
def test_every_field_keeps_its_place_and_its_meaning(name):
    if name in STORED["state"]:
        found = read_user(b64decode(STORED["state"][name][1]))
    else:
        found = getattr(records, f"read_{name}")(b64decode(STORED["others"][name]))
    assert as_far_as(by_name(found), STORED["fields"][name]) == STORED["fields"][name]


def test_a_profile_keeps_its_counts():
    profile = read_user(b64decode(STORED["state"]["known"][1])).profile
    standing = Profiles.unpack([profile]).standing(T0 + 60.0, np.zeros(1, int))
    assert [*standing.clicks, *standing.exposure] == pytest.approx([1, 1.003], abs=0.001)


def test_users_go_on_where_they_were():
    run = Run(**SETTINGS)
    run.changelog = {b64decode(key): b64decode(record) for key, record in STORED["state"].values()}
    run.restart()
    users = ("gone", "bounced", "erased", "running", "held", "back")
    run.batch(*(arrival("new", WRITTEN, user, max_length=1) for user in users))
    assert run.reasons == ["suppressed"] * 3 + ["busy"] * 2 + ["planned"]

    run.batch(
        arrival(0, WRITTEN, "frequent"),
        *(arrival("j1", WRITTEN, user) for user in ("traced", "early")),
    )
    assert run.total("repeated_arrivals") == 2
    assert run.all("journeys")[-1].ended == "cancelled"  # by the feedback that waited

    run.batch(
        feedback("a", "accepted", WRITTEN, user="clicked", value=9), tick(WRITTEN + DAY + HOUR)
    )
    (revised,) = [journey for journey in run.all("journeys") if journey.user_id == "clicked"]
    assert (revised.revision, revised.revenue) == (2, 9)
    sends = {send.user_id: send for send in run.all("sends")}
    assert sends.keys() == {"back", "running"}
    assert (sends["running"].message_id, sends["running"].position) == ("c", 2)
    assert json.loads(bytes(sends["running"].context)) == {"email": "r@example.org"}
