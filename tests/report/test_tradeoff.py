import csv
import json

import pytest
from typer.testing import CliRunner

from stream_bandit.cli.main import app
from stream_bandit.errors import UserError

# `pushy` pays only below a cost of about 5.
TOTALS = "id,views,accepts,abandons\ngentle,1000000,100000,1000\npushy,1000000,50000,10000\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STREAM_BANDIT_CATALOG", "messages.csv")
    (tmp_path / "messages.csv").write_text("id,revenue\ngentle,2\npushy,1\n")
    (tmp_path / "totals.csv").write_text(TOTALS)

    def run(line):
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    run("model train --totals totals.csv --out model.json")
    return run


def test_a_higher_cost_gives_up_revenue_to_keep_users(run, tmp_path):
    shown = run(
        "model tradeoff --model model.json --abandonment-cost 10 --at 1 --at 500 --csv t.csv"
    )
    with (tmp_path / "t.csv").open() as file:
        _, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    learnt = json.loads((tmp_path / "model.json").read_text())["messages"]
    (u, p), (v, q) = ((m["accept_rate"], m["abandon_rate"]) for m in learnt.values())
    stays = (1 - u) * (1 - p)
    assert rows == [
        pytest.approx([1, 2, 2 * u + stays * v, u + stays * v, (1 - u) * p + stays * (1 - v) * q]),
        pytest.approx([10, 1, 2 * u, u, (1 - u) * p]),
        [500, 0, 0, 0, 0],
    ]
    _, _, revenue, accept, abandon = (1000 * value for value in rows[1])
    own = f"yours: 10 1 {accept:.1f} {abandon:.1f} {revenue:.0f} {revenue - 10 * abandon:.0f}"
    assert own in " ".join(shown.split())


def test_with_no_cost_chosen_yet_the_range_shows_the_sequence_shrink(run):
    rows = [line.split() for line in run("model tradeoff --model model.json").splitlines()]
    lengths = [int(row[1]) for row in rows if len(row) == 5 and row[1].isdigit()]
    assert lengths == sorted(lengths, reverse=True)
    assert {1, 2} <= set(lengths)


def test_a_model_that_has_seen_nothing_is_refused(run, tmp_path):
    (tmp_path / "left.csv").write_text("user_id\nu-1\n")
    run("model train --unsubscribed left.csv --out model.json")
    with pytest.raises(UserError, match="no views"):
        run("model tradeoff --model model.json")


@pytest.mark.parametrize("cost", ["-1", "nan"])
def test_an_impossible_cost_is_refused(run, cost):
    with pytest.raises(UserError, match="--at needs a cost"):
        run(f"model tradeoff --model model.json --at {cost}")
