"""Events in few words, and an engine to feed them to. Times are seconds after `T0`."""

import json

from msgspec.json import decode
from msgspec.structs import replace

from stream_bandit.engine.batch import Work
from stream_bandit.engine.engine import new_learner
from stream_bandit.events.catalog import Message
from stream_bandit.events.outputs import Answer, FinishedJourney, Send
from stream_bandit.events.timestamps import parse_ts
from stream_bandit.journeys.records import read_user
from stream_bandit.local.runner import Runner
from stream_bandit.settings import settings_from

T0 = 1_772_355_600
HOUR, DAY = 3600, 86400
WALL = T0 + 5000 * DAY
# With no evidence and `ucb`, every user is offered a, b, c.
CATALOG = (Message("a", 3), Message("b", 2), Message("c", 1))
CATALOG_CSV = "id,revenue\na,3\nb,2\nc,1\n"


def arrival(journey="j1", at=0, user="u", **fields):
    return {"type": "arrival", "user_id": user, "journey_id": journey, "ts": T0 + at, **fields}


def tick(at):
    return {"type": "tick", "ts": T0 + at}


def feedback(message, outcome, at=60, journey="j1", user="u", **fields):
    return {
        "type": "feedback",
        "user_id": user,
        "journey_id": journey,
        "message_id": message,
        "outcome": outcome,
        "ts": T0 + at,
        **fields,
    }


def counts_of(learner):
    """Views, accepts and abandons of each message that has any."""
    return {e.id: (e.views, e.accepts, e.abandons) for e in learner.estimates() if e.views}


class Run:
    """An engine and all that it has put out."""

    def __init__(self, catalog=CATALOG, **settings):
        self._given = {"policy": "ucb", "abandonment_cost": 0.5} | settings
        self.catalog = catalog
        self.outputs, self.changelog, self.lines = [], {}, 0
        self._start({})

    def _start(self, shares):
        self.settings = settings_from(self._given)
        learner = new_learner(self.settings)
        for key, record in shares.items():
            learner.load(key, record)
        self.runner = Runner(self.settings, self.catalog, learner, self.changelog.items())
        self.engine, self.shard = self.runner.engine, self.runner.shard
        put = self.shard.store.put
        self.shard.store.put = lambda records: (self.changelog.update(records), put(records))

    def restart(self, **settings):
        self._given |= settings
        old = self.shard
        self._start(self.engine.learner.dump())
        self.shard.clock, self.shard.numbering = old.clock, old.numbering
        return self

    @property
    def stored(self):
        return dict(self.shard.store.items())

    @property
    def beyond_profiles(self):
        """The stored users of whom more is kept than their taste and wear."""
        users = {
            key: replace(read_user(record), profile=b"") for key, record in self.stored.items()
        }
        return {key: user for key, user in users.items() if not user.is_blank()}

    def batch(self, *events, until=None, wall=WALL, **options):
        records = []
        for event in events:
            line = event if isinstance(event, bytes) else json.dumps(event).encode()
            self.lines += 1
            records.append(self.runner.record(self.lines, line))
            records[-1].written = wall
        work = Work(self.shard, records, 0 if until is None else T0 + until)
        output = self.engine.process([work], wall, **options)
        self.outputs.append(output)
        return self

    def each(self, *events):
        for event in events:
            self.batch(event)
        return self

    def wait(self, until):
        return self.batch(until=until)

    def all(self, name):
        items = [item for output in self.outputs for item in getattr(output, name)]
        if kind := {"answers": Answer, "journeys": FinishedJourney, "sends": Send}.get(name):
            keys, items = [key for key, _ in items], [decode(v, type=kind) for _, v in items]
            assert keys == [item.user_id.encode() for item in items]
        return items

    def total(self, name):
        first, *rest = (getattr(output.tally, name) for output in self.outputs)
        return sum(rest, first)

    @property
    def reasons(self):
        return [answer.reason for answer in self.all("answers")]

    @property
    def sequences(self):
        return ["".join(answer.messages) for answer in self.all("answers")]

    @property
    def sends(self):
        """Each send's message, and the hours since `T0`."""
        return [(s.message_id, (parse_ts(s.ts) - T0) / HOUR) for s in self.all("sends")]

    @property
    def money(self):
        """The revenue and cost of each journey that has any, by its last revision."""
        last = {j.journey_id: (j.revenue, j.abandonment_cost) for j in self.all("journeys")}
        return {id: money for id, money in last.items() if any(money)}

    @property
    def refused(self):
        return [letter.reason for letter in self.all("dead_letters")]

    @property
    def counts(self):
        return counts_of(self.engine.learner)
