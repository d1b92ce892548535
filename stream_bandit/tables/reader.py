"""The one reader of tables: finds the header, and reads cells with errors that name the row."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeVar

from stream_bandit.errors import UserError
from stream_bandit.tables.dates import Moment, parse_moment
from stream_bandit.tables.grids import Grid, Numeric, read_grids
from stream_bandit.tables.numbers import currency, decimal_mark, parse_count, parse_number
from stream_bandit.tables.writer import unguard

MAX_ID_LENGTH = 256
_HEADER_WITHIN = 50  # rows
_PADDING = " \t\r\n\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
_ROUNDED_ID = re.compile(r"\d([.,]\d+)?E\+\d\d")
_SHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)")

Columns = Mapping[str, Sequence[str]]  # each column's name, and the other names that it goes by
T = TypeVar("T")


def read_table(path: Path, required: Columns, optional: Columns | None = None) -> "Table":
    """Open the table whose header has every required column. Other columns are ignored."""
    tables: list[Table] = []
    nearest: list[str] = []
    broken: UserError | None = None
    best = (-1, 0)
    for grid in read_grids(path):
        try:
            for number, cells in islice(grid.rows(), _HEADER_WITHIN):
                found = len(_locate(cells, required))
                if found == len(required):
                    tables.append(
                        Table(path, grid, number, cells, {**required, **(optional or {})})
                    )
                    break
                filled = [cell for cell in cells if cell.strip(_PADDING)]
                if filled and (found, len(filled)) > best:
                    best, nearest = (found, len(filled)), filled
        except UserError as error:  # perhaps only because this is not the file's delimiter
            broken = broken or error
    if len(tables) > 1 and tables[0].grid.sheet:
        sheets = " and ".join(quote(table.grid.sheet) for table in tables)
        raise UserError(f"{path}: the sheets {sheets} could each be the table; hide all but one")
    if tables:
        # `user_id;` passes for a header under any delimiter; the right one splits it the most.
        return max(tables, key=lambda table: len(table.header)).checked()
    if not nearest:
        raise broken or UserError(f"{path} is empty: it needs a header with {', '.join(required)}")
    missing = [name for name in required if name not in _locate(nearest, required)]
    raise UserError(
        f"{path} has no column named {' or '.join(missing)}: it needs a header with "
        f"{', '.join(required)}, and the nearest row has {', '.join(map(quote, nearest[:8]))}"
    )


def quote(text: str) -> str:
    """A cell as an error shows it: short, on one line, with no control characters."""
    return repr(text[:60] + "..." if len(text) > 60 else str(text))


def is_sum_label(text: str) -> bool:
    return text.casefold().rstrip(":") in ("total", "totals", "grand total", "sum")


def _key(heading: str) -> str:
    """`Message ID`, `message_id` and `messageId` are one name, and so is `Revenue (EUR)`."""
    return re.sub(r"\(.*\)\s*$|[\W_]", "", heading.casefold())


def _locate(header: Sequence[str], columns: Columns) -> dict[str, list[int]]:
    """Where each column stands under the first of its names that the header has."""
    keys = [_key(cell) for cell in header]
    places = {}
    for name, aliases in columns.items():
        for candidate in (name, *aliases):
            if at := [i for i, key in enumerate(keys) if key and key == _key(candidate)]:
                places[name] = at
                break
    return places


class Table:
    def __init__(
        self, path: Path, grid: Grid, header_row: int, header: list[str], columns: Columns
    ) -> None:
        self.path = path
        self.grid = grid
        self._header_row = header_row
        self.header = header
        self._places = _locate(header, columns)
        self._marks: dict[str, set[str | None]] = {}

    def checked(self) -> "Table":
        for name, places in self._places.items():
            if len(places) > 1:
                raise UserError(
                    f"{self.path}, row {self._header_row}: the header has {name} more than once"
                )
        return self

    def has(self, column: str) -> bool:
        return column in self._places

    def heading(self, column: str) -> str:
        """The file's own name for a column. It is empty if there is no such column."""
        return self.header[self._places[column][0]].strip(_PADDING) if self.has(column) else ""

    def __iter__(self) -> Iterator["Row"]:
        width = max(i for i, cell in enumerate(self.header) if cell.strip(_PADDING)) + 1
        header = "".join(self.header).strip(_PADDING)
        for number, cells in self.grid.rows():
            # The header comes again where files were joined end to end.
            if number <= self._header_row or "".join(cells).strip(_PADDING) in ("", header):
                continue
            cells += [""] * (width - len(cells))
            row = Row(self, number, {name: cells[at[0]] for name, at in self._places.items()})
            # A remark in a column with no name is harmless; the `5` of an unquoted `1,5` is not.
            spilled = cells[width:] and re.fullmatch(r"[\d.]+\W*", cells[width])
            beyond = "".join(cells[len(self.header) :]).strip(_PADDING)
            if self.grid.delimiter and (spilled or beyond):
                raise row.error(
                    f"it has more cells than the header: name every column, and quote any value "
                    f"with {self.grid.delimiter!r} in it"
                )
            yield row

    def settle(self, column: str, written: str) -> str | None:
        """The decimal mark of a column with a value like `1,234`, by what its others show."""
        if column not in self._marks:
            cells = (row.cells[column] for row in self)
            marks = {decimal_mark(cell) for cell in cells if not isinstance(cell, Numeric)}
            self._marks[column] = marks - {None}
        shown = self._marks[column]
        # Semicolons are the sign of a locale that may group thousands with points.
        if not shown and written == "." and self.grid.delimiter != ";":
            return "."
        return written if shown == {written} else None


@dataclass(frozen=True, slots=True)
class Row:
    table: Table
    number: int
    cells: dict[str, str]

    def error(self, cause: str) -> UserError:
        return UserError(f"{self.table.path}, row {self.number}: {cause}")

    def text(self, column: str) -> str:
        """The cell, trimmed. It is empty if the table has no such column."""
        return unguard(self.cells.get(column, "").strip(_PADDING))

    def id(self, column: str) -> str:
        text = self._read(column, _parse_id)
        if self.table.grid.encoding == "cp1252" and _garbled(text):
            raise self.error(
                f"{column} {quote(text)} looks garbled, as if the file were neither UTF-8 nor "
                "Windows-1252: save it as CSV (UTF-8) or .xlsx"
            )
        return text

    def count(self, column: str) -> int:
        return self._read(column, parse_count)

    def moment(self, column: str) -> Moment:
        return self._read(column, parse_moment)

    def currency(self, column: str) -> str:
        return self._read(column, currency)

    def amount(self, column: str) -> float:
        if isinstance(self.cells.get(column), Numeric):
            return float(self.cells[column])
        return self._read(
            column, lambda text: parse_number(text, lambda mark: self.table.settle(column, mark))
        )

    def _read(self, column: str, parse: Callable[[str], T]) -> T:
        text = self.text(column)
        if not text:
            raise self.error(f"{column} is empty")
        try:
            return parse(text)
        except ValueError as error:
            raise self.error(f"{column} {quote(text)} {error}") from None


def _garbled(text: str) -> bool:
    """Whether this is another encoding read as Windows-1252, which accepts nearly any bytes."""
    if text.isascii():
        return False
    return bool(
        re.search(
            rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}", text.encode("cp1252")
        )
    )


def _parse_id(text: str) -> str:
    if len(text) > MAX_ID_LENGTH:
        raise ValueError(f"is longer than the limit of {MAX_ID_LENGTH} characters")
    if "\n" in text or "\r" in text:
        raise ValueError("has a line break in it")
    if _ROUNDED_ID.fullmatch(text):
        raise ValueError("was rounded by a spreadsheet: export it again with the column as text")
    if _SHEET_ERROR.fullmatch(text):
        raise ValueError("is a spreadsheet's error, not an id")
    return text
