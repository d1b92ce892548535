"""Splits a file or a Kafka record into JSON documents, and goes on past a broken one.

JSON lines, arrays, indented JSON and objects run together all read alike: outside a document,
brackets and commas count as white space. So a file of any size streams, and an array that was cut
short still gives up the events before the cut.
"""

import io
import json
import re
from collections.abc import Iterator
from typing import NamedTuple, TextIO

_BETWEEN = re.compile("[\\s,\\[\\]\ufeff]*")
_NEXT_DOCUMENT = re.compile(r"\n(?=[ \t,]*[\[{])")
_DECODER = json.JSONDecoder()


class Document(NamedTuple):
    line: int
    text: str
    value: object
    fault: str | None  # why `text` is not JSON


def open_text(source: io.BufferedReader) -> TextIO:
    """UTF-8, 16 or 32. A stray byte is kept, so that one in a subject line loses no event."""
    encoding = json.detect_encoding(source.peek(4)[:4])
    errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(source, encoding, errors)


def record_documents(value: bytes) -> list[Document]:
    """Those of a Kafka record. If it is one broken document, that keeps the record's every byte."""
    text = value.decode("utf-8", "surrogateescape")
    found = list(documents(io.StringIO(text)))
    return [found[0]._replace(text=text)] if len(found) == 1 and found[0].fault else found


def documents(source: TextIO) -> Iterator[Document]:
    buffer, start, line = "", 0, 1
    while True:
        between = _BETWEEN.match(buffer, start)
        assert between  # it matches the empty string
        line += between.group().count("\n")
        start = between.end()
        if start == len(buffer):
            buffer, start = source.readline(), 0
            if not buffer:
                return
            continue
        try:
            value, end = _DECODER.raw_decode(buffer, start)
            fault = None
        except (ValueError, RecursionError) as error:
            # Doubling what is held keeps the retries of a long document linear.
            if _ran_out(error, buffer) and (more := source.readlines(len(buffer) - start)):
                buffer, start = buffer[start:] + "".join(more), 0
                continue
            following = _NEXT_DOCUMENT.search(buffer, start)
            value, end = None, following.start() if following else len(buffer)
            fault = f"not JSON: {_cause(error)}"
        text = buffer[start:end]
        yield Document(line, text.rstrip(), value, fault)
        line += text.count("\n")
        start = end


def _ran_out(error: Exception, buffer: str) -> bool:
    return isinstance(error, json.JSONDecodeError) and not buffer[error.pos :].strip()


def _cause(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return error.msg.removesuffix(" at").removesuffix(" starting").lower()
    return "it nests too deeply" if isinstance(error, RecursionError) else "a number is too long"
