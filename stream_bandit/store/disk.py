"""A worker's store for one shard, in RocksDB. It is a cache of the changelog, and can be deleted.

Changes wait in memory until Kafka has committed them, and then go to disk in one atomic write with
the note that says how far they reach. So the disk never holds what Kafka aborted.
"""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from itertools import compress, islice, repeat
from pathlib import Path
from time import time as wall_clock
from typing import Any, cast

import msgspec
from rocksdict import (
    BlockBasedOptions,
    BottommostLevelCompaction,
    Cache,
    CompactOptions,
    DBCompressionType,
    Options,
    Rdict,
    WriteBatch,
)

from stream_bandit.errors import UserError
from stream_bandit.journeys.records import APART
from stream_bandit.store.disk_timers import DiskTimers, pack_timers, unpack_timers

# No key of a user's record begins with one of these bytes.
_NOTE, _TIMERS, _SEND_TIMERS = b"\xf8", b"\xf9", b"\xfa"
_SCRUBBED = b"\xf8scrubbed"  # when the files were last rid of deleted records
_RECENT_BYTES = 4 << 20
_pack = msgspec.msgpack.Encoder().encode
_unpack_note = msgspec.msgpack.Decoder(tuple[bytes | None, int]).decode


class StoreDamaged(Exception):
    """The store at `path` cannot be trusted. Delete it, and restore it from Kafka."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(cause)
        self.path = path


class DiskStore:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._changes: dict[bytes, bytes | None] = {}
        # Two generations of what was last flushed, as feedback follows close on a send.
        self._recent: dict[bytes, bytes | None] = {}
        self._older: dict[bytes, bytes | None] = {}
        self._recent_bytes = 0
        self._is_stopping = False
        with self._guarded():
            self._db = Rdict(str(path), _options())
        try:
            stored, scrubbed = self._read([_NOTE, _SCRUBBED])
            self._scrubbed = float(scrubbed) if scrubbed else self._note_scrubbed()
            self.note, self._serial = _unpack_note(stored) if stored else (None, 0)
            self.timers, self.send_timers = (
                DiskTimers(self.scan, _TIMERS),
                DiskTimers(self.scan, _SEND_TIMERS),
            )
        except BaseException:
            self.close()
            raise

    def get(self, keys: list[bytes]) -> list[bytes | None]:
        known: Iterator[bytes | None] = repeat(b"")  # no record is empty
        for layer in (self._older, self._recent, self._changes):
            known = map(layer.get, keys, known)
        found = list(known)
        unknown = [index for index, record in enumerate(found) if record == b""]
        for index, record in zip(unknown, self._read([keys[i] for i in unknown]), strict=True):
            found[index] = record
        return found

    def put(self, records: Mapping[bytes, bytes | None]) -> None:
        self._changes.update(records)

    def keys_apart(self, user: bytes) -> list[bytes]:
        return [key for key, _ in self._merged(user + APART)]

    def items(self) -> Iterator[tuple[bytes, bytes]]:
        own = (_NOTE, _TIMERS, _SEND_TIMERS)
        return (item for item in self._merged(b"") if not item[0].startswith(own))

    def changes(self) -> Mapping[bytes, bytes | None]:
        """The records put since the last flush, each as it last stood."""
        return self._changes

    def flush(self, note: bytes) -> None:
        """Write all changes, and `note` with them."""
        batch = WriteBatch(raw_mode=True)
        put, delete = batch.put, batch.delete
        for key, record in self._changes.items():
            if record is None:
                delete(key)
            else:
                put(key, record)
        for timers in (self.timers, self.send_timers):
            self._serial = timers.flush(batch, self._serial)
        put(_NOTE, _pack((note, self._serial)))
        size = batch.size_in_bytes()
        with self._guarded():
            self._db.write(batch)
        if self._recent_bytes > _RECENT_BYTES:
            self._older, self._recent, self._recent_bytes = self._recent, {}, 0
        self._recent.update(self._changes)
        self._recent_bytes += size + 100 * len(self._changes)
        self._changes, self.note = {}, note

    def roll_back(self) -> None:
        self._changes = {}
        self.timers, self.send_timers = (
            DiskTimers(self.scan, _TIMERS),
            DiskTimers(self.scan, _SEND_TIMERS),
        )

    def since_scrubbed(self) -> float:
        return wall_clock() - self._scrubbed

    def drop_stale_timers(self) -> Iterator[None]:
        """Those whose record is gone name their user until they are due. Step between flushes."""
        for prefix in (_TIMERS, _SEND_TIMERS):
            start = prefix
            while some := list(islice(self.scan(start, prefix), 4)):
                batch, start = WriteBatch(raw_mode=True), some[-1][0] + b"\0"
                for key, record in some:
                    timers = unpack_timers(record)
                    found = self.get([owner for _, owner in timers])
                    if None in found:
                        batch.put(key, pack_timers(list(compress(timers, found))))
                with self._guarded():
                    self._db.write(batch)
                yield

    def compact(self) -> None:
        """Write the files anew, without deleted records. It may run in a thread of its own."""
        options = CompactOptions()
        options.set_bottommost_level_compaction(BottommostLevelCompaction.force_optimized())
        options.set_exclusive_manual_compaction(False)
        with suppress(Exception):  # a full or failing disk shows in the next flush
            self._db.compact_range(None, None, options)
            if not self._is_stopping:
                self._scrubbed = self._note_scrubbed()
                self._db.flush()  # which also replaces the manifest, with its first and last keys

    def stop_compacting(self) -> None:
        """Only `close` may follow."""
        self._is_stopping = True
        self._db.cancel_all_background(False)

    def close(self) -> None:
        with suppress(Exception):  # what cannot be written out is in the log, or in Kafka
            self._db.close()

    def scan(self, start: bytes, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
        """What is on disk under `prefix`, from `start` on."""
        with self._guarded():
            cursor = self._db.iter()
            cursor.seek(start)
            while cursor.valid() and (key := cast(bytes, cursor.key())).startswith(prefix):
                yield key, cursor.value()
                cursor.next()
            cursor.status()

    def _note_scrubbed(self) -> float:
        with self._guarded():
            self._db.put(_SCRUBBED, b"%r" % (now := wall_clock()))
        return now

    def _merged(self, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
        changes = self._changes
        yield from (item for item in self.scan(prefix, prefix) if item[0] not in changes)
        for key, record in changes.items():
            if record is not None and key.startswith(prefix):
                yield key, record

    def _read(self, keys: list[bytes]) -> list[bytes | None]:
        try:
            return cast(list[bytes | None], self._db.get(cast(Any, keys))) if keys else []
        except Exception as error:
            raise self._failure(error) from None

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # rocksdict raises nothing more exact
            raise self._failure(error) from None

    def _failure(self, error: Exception) -> Exception:
        text = str(error)
        if "No space left" in text or "quota exceeded" in text:
            return disk_full(self.path)
        if any(cause in text for cause in ("Permission denied", "Read-only", "Too many open")):
            return UserError(f"cannot use the store in {self.path}: {text}; check state_dir")
        return StoreDamaged(self.path, text)


def destroy(path: Path) -> None:
    """The store must be closed. Renamed first, it cannot be found half deleted."""
    doomed = path.with_name(f"deleted-{path.name}")
    shutil.rmtree(doomed, ignore_errors=True)
    try:
        path.rename(doomed)
    except FileNotFoundError:
        return
    except OSError as error:
        raise UserError(f"cannot delete the store in {path}: {error.strerror}") from None
    shutil.rmtree(doomed, ignore_errors=True)


def disk_full(path: Path) -> UserError:
    return UserError(
        f"the disk that holds {path} is full; free some space or move state_dir, and start again "
        "(nothing is lost: the state is in Kafka)"
    )


@cache
def _block_cache() -> Cache:
    return Cache(16 << 20)  # for all shards; the page cache does the rest


def _options() -> Options:
    table = BlockBasedOptions()
    table.set_block_cache(_block_cache())
    table.set_bloom_filter(10, False)  # most arrivals are of users who are not there
    options = Options(raw_mode=True)
    options.set_block_based_table_factory(table)
    options.set_write_buffer_size(8 << 20)
    options.set_max_background_jobs(2)
    options.set_memtable_whole_key_filtering(True)
    options.set_memtable_prefix_bloom_ratio(0.02)
    options.set_compression_per_level([DBCompressionType.none()] + [DBCompressionType.lz4()] * 6)
    options.set_max_manifest_file_size(1)  # an old one would keep keys that were deleted since
    options.set_keep_log_file_num(2)
    return options
