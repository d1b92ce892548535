"""`stream-bandit experiment`: the paper's three figures."""

import importlib.util
import os
from pathlib import Path
from typing import Annotated

import typer

from stream_bandit.errors import UserError

_PAPER_USERS = 100_000


def experiment(
    out: Annotated[Path, typer.Option(help="The folder for the PNG and CSV files.")] = Path(
        "experiment"
    ),
    users: Annotated[int, typer.Option(min=2, max=10**7, help="Users in a run.")] = _PAPER_USERS,
    seeds: Annotated[int, typer.Option(min=2, max=1000, help="Runs behind each curve.")] = 15,
    batch: Annotated[int, typer.Option(min=1, help="Users between updates of the model.")] = 100,
) -> None:
    """Run the paper's experiments through the service's policies, and draw its three figures."""
    if importlib.util.find_spec("matplotlib") is None:
        raise UserError("the figures need matplotlib: pip install matplotlib")

    from rich import box
    from rich.console import Console
    from rich.progress import Progress
    from rich.table import Column, Table

    from stream_bandit.lab.experiments import FIGURES, RUNS, run_all
    from stream_bandit.lab.plots import write_figure

    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UserError(f"cannot make the folder {out}: {error.strerror}") from None
    if not os.access(out, os.W_OK):
        raise UserError(f"cannot write to the folder {out}")

    with Progress(console=Console(stderr=True)) as progress:
        task = progress.add_task("Simulating", total=len(RUNS) * seeds)
        curves = run_all(users, seeds, batch, on_run=lambda: progress.advance(task))

    figures = [Column(name, justify="right") for name in ("Regret", "95% band", "The paper's")]
    table = Table("Figure", "Curve", *figures, box=box.SIMPLE_HEAD, show_edge=False)
    note = f"Mean of {seeds} worlds with its 95% band; the model is updated every {batch:,} users"
    for figure in FIGURES:
        write_figure(out, figure, curves, note)
        for line in figure.lines:
            _, mean, low, high = (column[-1] for column in curves[line.world, line.policy])
            reported = f"{line.reported:.0f}" if line.reported and users == _PAPER_USERS else ""
            band = f"{low:,.0f} to {high:,.0f}"
            table.add_row(figure.name, line.label, f"{mean:,.0f}", band, reported)
    Console().print(table)
    typer.echo(f"Wrote three figures, as PNG and CSV, to {out}")
