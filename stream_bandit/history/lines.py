"""Files of JSON lines, which a Windows shell's `>` saves as UTF-16."""

import codecs
import io
from collections.abc import Iterable, Iterator
from pathlib import Path

from stream_bandit.errors import UserError


def read_lines(path: Path) -> Iterator[tuple[int, bytes]]:
    """Each line that is not blank, in UTF-8, with its number."""
    try:
        with path.open("rb") as file:
            lines: Iterable[bytes] = file
            if file.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
                lines = (line.encode() for line in io.TextIOWrapper(file, "utf-16"))
            for number, line in enumerate(lines, start=1):
                if record := line.removeprefix(codecs.BOM_UTF8).strip():
                    yield number, record
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeError as error:
        raise UserError(f"{path} starts as UTF-16 but is not: save it as UTF-8") from error
