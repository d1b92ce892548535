"""The keys and values of the `state` topic.

A user's key is their id in UTF-8. The other keys hold a byte that UTF-8 never does, so no user can
own one.
"""

import hashlib

import msgspec

from stream_bandit.formats import reader
from stream_bandit.journeys import format_1
from stream_bandit.journeys.user import STATE_FORMAT, Erasure, Header, Trace, User

APART = b"\xff"  # stands between a user's key and the id of a journey that has its own record
ERASED = b"\xfe"  # stands before the hash of an erased user's id

read_header = reader(Header, "state", STATE_FORMAT, {1: (format_1.Header, format_1.migrate_header)})
read_user = reader(User, "state", STATE_FORMAT, {1: (format_1.User, format_1.migrate)})
_encode_into, _buffer = msgspec.msgpack.Encoder().encode_into, bytearray()


def encode_user(user: User) -> bytes:
    # `encode` would return bytes with spare room behind them, which a store in memory would keep.
    _encode_into(user, _buffer)
    return bytes(_buffer)


def erased_key(user: bytes) -> bytes:
    return ERASED + hashlib.sha256(b"stream-bandit " + user).digest()[:16]


def pseudonym(user: bytes) -> bytes:
    """The id under which an erased user's last journeys are published."""
    return b"erased-" + erased_key(user)[1:].hex().encode()


def as_address(user: bytes) -> bytes:
    """The key that this user has once ids are read as addresses."""
    return user.decode().strip().lower().encode()


def erasure_of(user: bytes, trace: Trace | None = None) -> Erasure:
    address = as_address(user)
    return Erasure(murmur2(user), erased_key(address), murmur2(address), trace)


def placement(key: bytes, record: bytes) -> int:
    """Modulo the number of shards, the partition in which a record belongs."""
    if key.startswith(ERASED) and (erasure := read_user(record).erasure):
        return erasure.placement
    return murmur2(key.partition(APART)[0])


def murmur2(key: bytes) -> int:
    """The hash that Kafka's Java client partitions by. The worker uses its client's faster one."""
    mix, word, whole = 0x5BD1E995, 0xFFFFFFFF, len(key) - len(key) % 4
    state = 0x9747B28C ^ len(key)
    for start in range(0, whole, 4):
        block = int.from_bytes(key[start : start + 4], "little") * mix & word
        state = (state * mix ^ (block ^ block >> 24) * mix) & word
    if whole < len(key):
        state = (state ^ int.from_bytes(key[whole:], "little")) * mix & word
    state = (state ^ state >> 13) * mix & word
    return (state ^ state >> 15) & 0x7FFFFFFF
