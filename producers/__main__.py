"""`python -m producers`: the programs on the pipeline's side of the topics."""

import typer

from producers.relay.command import relay
from producers.simulation.commands import replay, simulate
from stream_bandit.cli.options import run

app = typer.Typer(
    help="Feed stream-bandit: simulated users, recorded traffic, or a provider's events.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
)
for command in (simulate, replay, relay):
    app.command()(command)


def main() -> None:
    run(app)


if __name__ == "__main__":
    main()
