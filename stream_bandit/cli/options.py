"""The flags that commands share, and how a command's failure reaches the terminal."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from stream_bandit.errors import UserError
from stream_bandit.monitoring.logs import printable

Config = Annotated[Path | None, typer.Option("--config", help="A TOML file of settings.")]
CatalogPath = Annotated[
    Path | None, typer.Option("--catalog", help="A table of messages, with id and revenue.")
]
Cost = Annotated[
    float | None,
    typer.Option("--abandonment-cost", help="What losing a user costs, in the revenue's unit."),
]
Policy = Annotated[
    str | None, typer.Option("--policy", help="How to explore; bayes-ucb unless named.")
]
Seed = Annotated[int | None, typer.Option("--seed", help="Makes the random choices repeatable.")]
BootstrapServers = Annotated[
    str | None, typer.Option("--bootstrap-servers", help="Kafka brokers, as host:port.")
]
TopicPrefix = Annotated[
    str | None, typer.Option("--topic-prefix", help="What every topic's name starts with.")
]
MetricsPort = Annotated[
    int | None, typer.Option("--metrics-port", help="Serve /metrics, /healthz and /readyz here.")
]


def run(app: typer.Typer) -> None:
    """Run a command line. What the operator can fix is one line and exit status 1."""
    app.pretty_exceptions_enable = False  # they can print local variables, secrets among them
    try:
        app()
    except BrokenPipeError:
        # The reader has gone; without this Python complains again as it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (UserError, OSError) as error:
        sys.exit(f"error: {printable(str(error))}")
