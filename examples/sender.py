"""The other half of a pipeline: send each sequence over SMTP, one message at a time.

    python examples/sender.py --smtp localhost:8025 --domain example.com --gap 86400

It reports `shown`, and stops a sequence on a click or an unsubscribe, which it reads from the
feedback topic. It never reports a skip, so the service needs `response_window`.

Running sequences are held in memory: a crash can cut one short, but never sends a message twice.
"""

import argparse
import json
import smtplib
import time
from contextlib import suppress
from email.headerregistry import Address
from email.message import EmailMessage
from pathlib import Path

from stream_bandit.kafka.clients import Connection
from stream_bandit.kafka.reader import READER, Tail, end_offsets, fetch, topic_places
from stream_bandit.settings import load_settings


def send(options: argparse.Namespace, tags: dict[str, str]) -> str:
    """Send one message and return the outcome. Your templates and address book go here."""
    mail = EmailMessage()
    try:
        mail["From"] = Address(username="news", domain=options.domain)
        mail["To"] = Address(username=tags["user_id"], domain=options.domain)
        mail["Subject"] = tags["message_id"]
    except ValueError:  # an id with a line break in it
        return "undelivered"
    mail["X-SMTPAPI"] = json.dumps({"unique_args": tags})  # SendGrid puts these on every event
    mail.set_content(f"This is the message {tags['message_id']}.")
    with smtplib.SMTP(options.smtp, timeout=30) as server:
        try:
            server.send_message(mail)
        except (
            smtplib.SMTPRecipientsRefused,
            smtplib.SMTPDataError,
            smtplib.SMTPNotSupportedError,
        ):
            return "undelivered"
    return "shown"


class Sender:
    def __init__(self, options: argparse.Namespace) -> None:
        settings = load_settings(options.config)
        kafka = Connection(settings)  # its consumers are read_committed, as they must be
        self.options, self.feedback_topic = options, settings.topic("feedback")
        self.running: dict[str, tuple[float, str, list[str]]] = {}  # due, journey and messages
        self.left: set[str] = set()
        self.admin, self.producer = kafka.admin(), kafka.producer()
        self.places = topic_places(self.admin, self.feedback_topic)
        self.feedback = Tail(kafka.consumer(READER), dict.fromkeys(self.places, 0))
        self.sequences = kafka.consumer({"group.id": f"{settings.group}.sender"})
        self.sequences.subscribe([settings.topic("sequences")])

    def run(self) -> None:
        self.catch_up()  # so that a click of long ago stops no sequence of today
        while True:
            self.take_sequences()
            for user_id in [user for user, (due, *_) in self.running.items() if due <= time.time()]:
                self.catch_up()
                if user_id in self.running:
                    self.send_next(user_id)
            self.producer.flush()

    def take_sequences(self) -> None:
        records = [record for record in fetch(self.sequences, 100, 0.1) if not record.error()]
        if records:
            self.sequences.commit(asynchronous=False)  # before sending, so at most once
        for record in records:
            sequence = json.loads(record.value() or b"")
            if sequence["messages"]:
                self.running[sequence["user_id"]] = 0, sequence["journey_id"], sequence["messages"]

    def catch_up(self) -> None:
        """Read all the feedback there is. Nothing is sent past an unread unsubscribe."""
        ends = end_offsets(self.admin, self.places, committed=False)
        while not self.feedback.reached(ends):
            for record in self.feedback.read(0.1):
                try:
                    event = json.loads(record.value() or b"")
                    self.hear(str(event["user_id"]), event["outcome"].strip().lower())
                except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
                    continue  # the service dead-letters it

    def hear(self, user_id: str, outcome: str) -> None:
        if outcome in ("accepted", "abandoned"):
            self.running.pop(user_id, None)
        if outcome == "abandoned":
            self.left.add(user_id)  # a sequence planned just before may still be on its way
        elif outcome == "resubscribed":
            self.left.discard(user_id)

    def send_next(self, user_id: str) -> None:
        _, journey_id, (message_id, *rest) = self.running.pop(user_id)
        if user_id in self.left:
            return
        tags = {"user_id": user_id, "journey_id": journey_id, "message_id": message_id}
        feedback = {**tags, "outcome": send(self.options, tags)}
        self.producer.produce(self.feedback_topic, json.dumps(feedback), user_id)
        if rest:
            self.running[user_id] = time.time() + self.options.gap, journey_id, rest


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Send each sequence over SMTP.")
    parser.add_argument("--config", type=Path, help="the service's settings file")
    parser.add_argument("--smtp", default="localhost:8025", help="the mail server, as host:port")
    parser.add_argument("--domain", default="example.com", help="mail goes to USER_ID@DOMAIN")
    parser.add_argument("--gap", type=float, default=86400, help="seconds between two messages")
    with suppress(KeyboardInterrupt):
        Sender(parser.parse_args()).run()
