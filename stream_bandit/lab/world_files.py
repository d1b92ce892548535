"""The catalog and the settings that a service needs in order to face a simulated world."""

from pathlib import Path

from stream_bandit.errors import UserError
from stream_bandit.lab.worlds import World
from stream_bandit.tables.writer import write_csv


def write_world(folder: Path, world: World, response_window: int | None = None) -> Path:
    """Write `catalog.csv` and `settings.toml`, whose path it returns. Neither has the rates."""
    lines = ['catalog = "catalog.csv"', f"abandonment_cost = {world.cost}"]
    if response_window:
        lines.append(f'response_window = "{response_window}s"')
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
    return folder / "settings.toml"
