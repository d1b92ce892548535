"""Relays files. Feedback counts once however often it is sent, so a failed run is run again."""

import io
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec

from producers.relay.documents import documents, open_text
from producers.relay.records import publish
from producers.relay.translator import Feedback, Refusal, Translator
from producers.service import await_topics
from producers.writer import Writer
from stream_bandit.errors import UserError
from stream_bandit.kafka.clients import Connection
from stream_bandit.monitoring.logs import printable

_NOT_JSON = {
    b"Obj\x01": "an Avro file: export it as JSON lines",
    b"PAR1": "a Parquet file: export it as JSON lines",
    b"PK\x03\x04": "a zip file or a workbook: unpack it, or export the events as JSON",
    b"\x1f\x8b": "compressed: use `gunzip -c FILE | ... --file -`",
}


def files_to_stdout(paths: Sequence[Path], translator: Translator) -> None:
    for _, _, item in _translated(paths, translator):
        if isinstance(item, Feedback):
            item.type = "feedback"
            sys.stdout.buffer.write(msgspec.json.encode(item) + b"\n")
            sys.stdout.buffer.flush()  # whoever reads may be waiting for this very line


def files_to_kafka(paths: Sequence[Path], translator: Translator, connection: Connection) -> None:
    await_topics(connection, ["feedback", "dead_letters"])
    writer = Writer(connection)
    try:
        for path, line, item in _translated(paths, translator):
            publish(writer, item, {"file": ascii(str(path))[1:-1], "line": str(line)})
    finally:
        writer.flush()


def _translated(
    paths: Sequence[Path], translator: Translator
) -> Iterator[tuple[Path, int, Feedback | Refusal]]:
    for path in paths:
        with _open(path) as raw:
            for document in documents(open_text(raw)):
                for item in translator.translate(document):
                    if isinstance(item, Refusal):
                        where = f"{path}, line {document.line}"
                        print(printable(f"{where}: {item.detail}"), file=sys.stderr)
                    yield path, document.line, item


def _open(path: Path) -> io.BufferedReader:
    try:
        file = open(0 if str(path) == "-" else path, "rb")  # noqa: SIM115
        head = file.peek(4)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    for mark, what in _NOT_JSON.items():
        if head.startswith(mark):
            file.close()
            raise UserError(f"{path} is {what}")
    return file
