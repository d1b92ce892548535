"""The engine as a Python object, for a notebook or a program with no Kafka."""

import os
import warnings
from collections.abc import Collection, Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import msgspec

from stream_bandit.engine.engine import new_learner
from stream_bandit.events.catalog import Catalog, Message, control_advice
from stream_bandit.events.inputs import Record, Refusal
from stream_bandit.events.outputs import Answer, Output, Tally
from stream_bandit.events.salvage import salvage
from stream_bandit.events.timestamps import format_time
from stream_bandit.local import arguments
from stream_bandit.local.model_file import ModelFile, read_model, write_model
from stream_bandit.local.outbox import Outbox, Send
from stream_bandit.local.runner import Runner
from stream_bandit.model.learner import Estimate
from stream_bandit.monitoring.advice import Adviser

Time = date | str | float
File = str | os.PathLike[str]

_SECRET = ("kafka", "bootstrap_servers", "schema_registry")
_FUTURE = (
    "ts is in the future, and the clock never passes the wall clock: start a simulation in the "
    "past, and give a datetime its zone"
)
_SET_BACK = (
    "ts sets the clock back from the present, where the events with no ts happened: "
    "in a simulation, give the first event a ts too"
)
_EXPIRED = "tick sooner; sends that left the catalog or expired before it could return them"
_DAY = 86_400.0
_read_answer = msgspec.json.Decoder(Answer).decode


class Sequence(NamedTuple):
    """What to send one user. It has the fields of a record of the `sequences` topic."""

    user_id: str
    journey_id: str
    ts: str
    messages: list[str]
    expected_payoff: float
    reason: str
    policy: str
    paced: bool


class _Saved(msgspec.Struct, kw_only=True):
    """What `save` adds to a model file."""

    catalog: list[tuple[str, float, str, str]] = []  # the dates as text, as JSON has no infinity
    settings: dict[str, Any] = {}
    clock: float = 0.0
    events: int = 0
    sends: list[Send] = []

    def messages(self) -> Catalog:
        return tuple(
            Message(id, revenue, float(start), float(end))
            for id, revenue, start, end in self.catalog
        )


class Bandit:
    """Learns which messages to send each user, in what order, and when to stop.

    `catalog` maps each message's id to what a click on it earns, or is the path of a catalog
    table. Any setting follows by its name, and `abandonment_cost` is required.

    >>> bandit = Bandit({"sale": 12, "welcome": 4}, abandonment_cost=5, seed=1)
    >>> sequence = bandit.arrive("u-42", journey_id="j-1")
    >>> sequence.messages
    ['sale', 'welcome']
    >>> bandit.feedback("u-42", "accepted", message_id="sale")
    'applied'
    >>> bandit.estimates()["sale"].accepts
    1
    >>> bandit.feedback("u-42", "unsubscribed")
    'applied'
    >>> bandit.arrive("u-42").reason
    'suppressed'

    A `ts` is a datetime, ISO 8601 text or an epoch time. The clock is the latest one given, or
    the wall clock until then, and an event with no `ts` happens at the clock.

    A wrong argument raises a ValueError or a TypeError that names it. Use one thread at a time.
    """

    def __init__(self, catalog: Mapping[str, float] | File, **settings: Any) -> None:
        self._start(arguments.catalog_of(catalog), settings, _Saved(), None)

    def arrive(
        self,
        user_id: str | int,
        *,
        journey_id: str | int | None = None,
        ts: Time | None = None,
        features: Mapping[str, object] | None = None,
        eligible: Collection[str] | None = None,
        max_length: int | None = None,
        abandonment_cost: float | None = None,
        timezone: str | None = None,
        context: Mapping[str, object] | None = None,
    ) -> Sequence:
        """Begin a journey. With `send_every`, its `messages` are a forecast and `tick` sends.

        A `journey_id` that this user has arrived with already gets the reason "repeated" and no
        messages, and its journey goes on.
        """
        record = self._record(
            "arrival", user_id=user_id, journey_id=journey_id, ts=ts, features=features,
            eligible=eligible, max_length=max_length, abandonment_cost=abandonment_cost,
            timezone=timezone, context=context,
        )  # fmt: skip
        output, settings = self._run(record), self._runner.engine.settings
        paced = bool(settings.send_every)
        if output.answers:
            answer = msgspec.structs.astuple(_read_answer(output.answers[0][1]))
            return Sequence._make((*answer, paced))
        now = format_time(self._runner.shard.clock or record.written)
        user, id = record.event.user_id, getattr(record.event, "journey_id", "")
        return Sequence(user, id, now, [], 0.0, "repeated", settings.policy, paced)

    def feedback(
        self,
        user_id: str | int,
        outcome: str,
        message_id: str | int | None = None,
        *,
        journey_id: str | int | None = None,
        ts: Time | None = None,
        permanent: bool | None = None,
        value: float | None = None,
        **unknown: None,
    ) -> Literal["applied", "repeated", "waiting"]:
        """Report what became of a message, or that a user left or came back.

        Returns "repeated" if it changed nothing, and "waiting" if its journey has not arrived.
        A warning follows if that does not come within `early_feedback_grace`.

        An unsubscribe or a hard bounce suppresses its user even if the call raises an error, as
        it does for an `unknown` argument.
        """
        record = self._record(
            "feedback", user_id=user_id, outcome=outcome, message_id=message_id,
            journey_id=journey_id, ts=ts, permanent=permanent, value=value, **unknown,
        )  # fmt: skip
        tally = self._run(record).tally
        if tally.early_feedback:
            named = getattr(record.event, "message_id", None)
            if named is not None and named not in self._runner.engine.planner.messages:
                raise _told(ValueError(f"message_id {named!r} is not in the catalog"), tally)
            return "waiting"
        changed = tally.unsubscribes or tally.hard_bounces
        return "repeated" if tally.repeated_feedback and not changed else "applied"

    def tick(self, ts: Time | None = None) -> list[Send]:
        """Move the clock to `ts`, and return the sends made since the last tick.

        A send is dropped if its user has left or clicked since, or its journey was cancelled. One
        that expired before `ts` is dropped with a warning, and counts as undelivered.
        """
        tick, expired = self._record("tick", ts=ts), 0
        now = max(self._runner.shard.clock, tick.ts or 0.0) or tick.written
        catalog = self._runner.engine.planner.messages
        # This comes first, so that their journeys can make a fresh send when the clock moves.
        while sends := self._outbox.expire(min(now, tick.written), catalog):
            expired += len(sends)
            for send in sends:
                ids = {
                    name: getattr(send, name) for name in ("user_id", "journey_id", "message_id")
                }
                self._run(self._record("feedback", outcome="undelivered", **ids))
        if expired:
            warnings.warn(f"{_EXPIRED}: {expired:,}", stacklevel=2)
            tick = self._record("tick", ts=ts)
        self._run(tick)
        return self._outbox.take()

    def estimates(self) -> dict[str, Estimate]:
        """By message: its counts, and its rates with 95% credible intervals."""
        return {estimate.id: estimate for estimate in self._runner.engine.learner.estimates()}

    def save(self, path: File) -> None:
        """Write all of it to a model file, which `pipe --model-in` and `model import` read too."""
        engine, shard = self._runner.engine, self._runner.shard
        saved = _Saved(
            catalog=[
                (m.id, m.revenue, str(m.active_from), str(m.active_until)) for m in engine.catalog
            ],
            settings={name: value for name, value in self._given.items() if name not in _SECRET},
            clock=shard.clock,
            events=self._events,
            sends=self._outbox.peek(),
        )
        extra = msgspec.Raw(msgspec.json.encode(saved))
        with arguments.as_value_error():
            users, ids = shard.store.items(), engine.settings.user_ids
            write_model(_path(path), engine.learner, users=users, bandit=extra, user_ids=ids)

    @classmethod
    def load(
        cls, path: File, catalog: Mapping[str, float] | File | None = None, **settings: Any
    ) -> Self:
        """Go on from a model file. A catalog or a setting given here replaces the saved one.

        A file that `save` did not write, such as that of `model train`, has neither.
        """
        with arguments.as_value_error():
            model = read_model(_path(path))
        try:
            saved = msgspec.json.decode(model.bandit, type=_Saved | None) or _Saved()
        except ValueError as error:
            raise ValueError(f"{path} is not a model file: in bandit, {error}") from None
        if catalog is None and not saved.catalog:
            raise TypeError(f"{path} holds no catalog or settings: give catalog, and any setting")
        messages = saved.messages() if catalog is None else arguments.catalog_of(catalog)
        bandit = cls.__new__(cls)
        bandit._start(messages, saved.settings | settings, saved, model)
        return bandit

    def __repr__(self) -> str:
        engine, users = self._runner.engine, self._runner.shard.totals.users
        return f"<Bandit {engine.settings.policy}: messages {len(engine.catalog)}, users {users:,}>"

    def _start(
        self, catalog: Catalog, given: dict[str, Any], saved: _Saved, model: ModelFile | None
    ) -> None:
        self._given = arguments.plain_settings(given)
        settings = arguments.settings_of(self._given)
        if settings.seed is not None:  # or every load would repeat the same draws
            settings = msgspec.structs.replace(settings, seed=settings.seed + saved.events)
        with arguments.as_value_error():
            if model is None:
                runner = Runner(settings, catalog, new_learner(settings, catalog))
            else:
                learner = model.learner(settings, catalog)
                runner = Runner(settings, catalog, learner, model.users(settings))
        runner.shard.clock, self._events = saved.clock, saved.events
        sends = (send._replace(user_id=settings.user_id(send.user_id)) for send in saved.sends)
        once = {(send.user_id, send.journey_id, send.position): send for send in sends}
        self._runner, self._outbox = runner, Outbox(runner.shard.store, once.values())
        self._adviser = Adviser(runner.decoders)
        if advice := control_advice(settings.control_sequence, catalog):
            warnings.warn(advice, stacklevel=3)

    def _record(self, kind: str, /, **fields: object) -> Record:
        """Raises for a wrong argument, once it has suppressed any leaver that the event names."""
        line, fault = arguments.event_line(kind, fields)
        self._events += 1
        record = self._runner.record(self._events, line)
        if isinstance(event := record.event, Refusal):
            fault = fault or ValueError(event.detail)
        elif fault:
            record.event = event = Refusal("malformed", str(fault))
            if kind == "feedback":
                salvage(line, event)
        else:
            return record
        raise _told(fault, self._apply(record)[0].tally) if event.user_id else fault

    def _run(self, record: Record) -> Output:
        """Raises if the engine refuses the event, and warns of whatever else is amiss."""
        shard = self._runner.shard
        on_wall_clock = not shard.clock and shard.totals.users
        outputs, refused, notes = self._apply(record), None, list[str]()
        if on_wall_clock and 0 < shard.clock < record.written - _DAY:
            notes.append(_SET_BACK)
        for output in outputs:
            notes += self._advice(output.tally)
            for letter in output.dead_letters:
                if letter.offset == record.offset:
                    refused = letter.detail
                else:
                    event = (letter.value or b"").decode()
                    notes.append(f"earlier feedback is dropped, as {letter.detail}: {event}")
        for note in notes:
            warnings.warn(note, stacklevel=3)
        if refused:
            error = ValueError(f"the journey_id or the message_id is wrong: {refused}")
            raise _told(error, outputs[0].tally)
        return outputs[0]

    def _apply(self, record: Record) -> list[Output]:
        outputs = list(self._runner.run([record]))
        if outputs[0].tally.erasures:
            self._outbox.withdraw(record.user.decode())
        for output in outputs:
            for _, send in output.sends:
                self._outbox.add(Send.of(send))
        return outputs

    def _advice(self, tally: Tally) -> Iterator[str]:
        for kind, advice in self._adviser.after(tally):
            yield _FUTURE if kind == "clock_skew" else advice
        if tally.unknown_eligible:
            yield "eligible names a message that is not in the catalog"
        for name in tally.neutral_features:
            yield f"the feature {name!r} is missing or has an undeclared value"


def _told(error: Exception, tally: Tally) -> Exception:
    if tally.unsubscribes or tally.hard_bounces:
        return type(error)(f"{error} (the user is suppressed all the same)")
    return error


def _path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be text or a Path, not {type(path).__name__}")
    return Path(path)
