"""The catalog and the settings that a service needs in order to face a simulated world."""

import math
from pathlib import Path

from producers.simulation.simulator import Habits
from stream_bandit.errors import UserError
from stream_bandit.lab.worlds import World
from stream_bandit.tables.writer import write_csv


def write_world(folder: Path, world: World, habits: Habits) -> None:
    """Write `catalog.csv` and `settings.toml`. The true rates stay with the simulator."""
    lines = ['catalog = "catalog.csv"', f"abandonment_cost = {world.cost}"]
    if habits.silent_skips:
        # All but one reaction in 20,000 come within ten mean delays.
        lines.append(f'response_window = "{math.ceil(2 + 10 * habits.delay)}s"')
    if world.features:
        lines += ["", "[features]"]
        lines += [
            f"{name} = {{ min = {x.min}, max = {x.max} }}" for name, x in world.features.items()
        ]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "settings.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")
    except OSError as error:
        raise UserError(f"cannot write the world to {folder}: {error.strerror}") from None
    rows = zip(world.ids, world.revenue.tolist(), strict=True)
    write_csv(folder / "catalog.csv", ["id", "revenue"], rows)
