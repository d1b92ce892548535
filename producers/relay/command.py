"""`relay`: from a provider's events to feedback."""

import dataclasses
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from producers.relay.braze import BRAZE
from producers.relay.from_files import files_to_kafka, files_to_stdout
from producers.relay.from_topic import relay_topic
from producers.relay.segment import SEGMENT
from producers.relay.sendgrid import SENDGRID
from producers.relay.ses import SES
from producers.relay.translator import Translator
from producers.service import connect
from stream_bandit.cli.options import BootstrapServers, Config, TopicPrefix
from stream_bandit.errors import UserError

PROVIDERS = {"sendgrid": SENDGRID, "ses": SES, "braze": BRAZE, "segment": SEGMENT}

Paths = Annotated[
    list[str] | None,
    typer.Option(metavar="PATH", help="Where an event holds this id, with dots. Repeatable."),
]


def relay(
    name: Annotated[str, typer.Option("--from", metavar="|".join(PROVIDERS), help="The provider.")],
    topic: Annotated[str | None, typer.Option(help="Follow this topic of its events.")] = None,
    files: Annotated[
        list[Path] | None,
        typer.Option("--file", help="Read JSON lines or arrays; - is standard input. Repeatable."),
    ] = None,
    stdout: Annotated[
        bool, typer.Option("--stdout", help="Print lines for `stream-bandit pipe`; no Kafka.")
    ] = False,
    user_field: Paths = None,
    journey_field: Paths = None,
    message_field: Paths = None,
    config: Config = None,
    bootstrap_servers: BootstrapServers = None,
    topic_prefix: TopicPrefix = None,
) -> None:
    """Turn an email provider's events into feedback."""
    name = name.lower()
    if name not in PROVIDERS:
        raise UserError(f"unknown provider {name!r}; choose from {', '.join(PROVIDERS)}")
    if bool(topic) == bool(files):
        raise UserError("give either --topic or --file")
    if topic and stdout:
        raise UserError("--stdout goes with --file; a topic is relayed to Kafka, in transactions")
    usual = PROVIDERS[name]
    provider = dataclasses.replace(
        usual,
        user_id=user_field or usual.user_id,
        journey_id=journey_field or usual.journey_id,
        message_id=message_field or usual.message_id,
    )
    translator = Translator(provider)
    if stdout:
        files_to_stdout(files or [], translator)
    else:
        with connect(config, bootstrap_servers, topic_prefix) as connection:
            if topic:
                translator.counts.add(relay_topic(connection, topic, name, provider))
            else:
                files_to_kafka(files or [], translator, connection)
    print(json.dumps(translator.counts.summary()), file=sys.stderr)
