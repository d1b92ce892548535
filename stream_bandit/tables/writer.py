"""CSV whose text stays text when a spreadsheet opens it."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from stream_bandit.errors import UserError

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
# Apostrophes in front are allowed for, so that the reader can always take off exactly one.
_INTERPRETED = re.compile(
    rf"""'*(?: [\t\r\n] | \s*[=+\-@\uff1d\uff0b\uff0d\uff20]
             | \s*[$€£.(]?\d[\d\s.,:/%)e+-]*$
             | (?:\d+[ /-]?{_MONTH}[ /-]?\d*|{_MONTH}[ /-]?\d+|true|false)$ )""",
    re.IGNORECASE | re.VERBOSE,
)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table. Pass numbers as numbers: a string such as `007` is guarded as text."""
    buffer = io.StringIO()
    # All text is quoted because a spreadsheet may split on semicolons or tabs as well.
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow([_guard(cell) if isinstance(cell, str) else cell for cell in row])
    text = buffer.getvalue()
    try:
        # Without a byte-order mark, Excel reads UTF-8 as the local code page.
        path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from error


def _guard(text: str) -> str:
    return "'" + text if _INTERPRETED.match(text) else text


def unguard(text: str) -> str:
    """Undo the two usual ways of keeping a cell as text: `'007` and `="007"`."""
    if text.startswith("'") and _INTERPRETED.match(text):
        return text[1:]
    if text.startswith('="') and text.endswith('"') and text.count('"') == 2:
        return text[2:-1]
    return text
