import csv

import numpy as np
import pytest

from stream_bandit.errors import UserError
from stream_bandit.tables.reader import read_table
from stream_bandit.tables.writer import write_csv

INTERPRETED = ["=1+1", "+1", "-x", "@SUM(A1)", "\t=1", "007", "1e5", "1-2", "MAR1", "TRUE", "'=1"]
PLAIN = ["sale", "10% off", "'tis the season", 'a;"b",c', "café"]


def test_only_text_that_a_spreadsheet_would_interpret_is_guarded(tmp_path):
    path = tmp_path / "out.csv"
    write_csv(path, ["id", "n"], [(text, np.float64(-0.5)) for text in INTERPRETED + PLAIN])
    with path.open(encoding="utf-8-sig", newline="") as file:
        _, *rows = csv.reader(file)
    assert [row[0] for row in rows] == ["'" + text for text in INTERPRETED] + PLAIN
    assert {row[1] for row in rows} == {"-0.5"}


def test_what_is_written_reads_back_unchanged(tmp_path):
    write_csv(path := tmp_path / "out.csv", ["id"], [[text] for text in INTERPRETED + PLAIN])
    assert [row.id("id") for row in read_table(path, {"id": []})] == INTERPRETED + PLAIN


@pytest.mark.parametrize(("text", "marked"), [("cafe", False), ("café", True)])
def test_a_byte_order_mark_is_written_only_where_excel_needs_it(tmp_path, text, marked):
    write_csv(path := tmp_path / "out.csv", ["id"], [[text]])
    assert path.read_bytes().startswith(b"\xef\xbb\xbf") == marked


def test_an_unwritable_path_is_named(tmp_path):
    with pytest.raises(UserError, match="cannot write"):
        write_csv(tmp_path / "no" / "out.csv", ["id"], [])
