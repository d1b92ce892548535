"""The stored form of the model: small JSON records that add up across shares.

A key is `<share>/<settings>/users` or `<share>/<settings>/message/<id>`. `<settings>` names the
feature layout and half-life that the evidence was gathered under, so a worker with other settings
writes beside a record and never over it.
"""

from typing import Annotated, NamedTuple

import msgspec

from stream_bandit.errors import UserError

FORMAT = 1

_Count = Annotated[float, msgspec.Meta(ge=-1e18, le=1e18)]  # past this a fit would overflow


class UsersRecord(msgspec.Struct, frozen=True):
    """How many users a share has planned for."""

    format: int
    users: int
    recent: _Count  # the same count, decayed to `time`
    time: float


class MessageRecord(msgspec.Struct, frozen=True):
    """What a share has seen of one message."""

    format: int
    revenue: float
    counts: tuple[_Count, _Count, _Count]  # views, accepts, abandons
    recent: tuple[_Count, _Count, _Count]  # the same, decayed to `time`
    time: float
    moments: bytes  # little-endian float64, decayed to `time`; see model/moments.py


class Key(NamedTuple):
    """Where a record belongs."""

    share: str
    layout: str
    half_life: str
    message: str | None  # None for the users record

    def __str__(self) -> str:
        subject = "users" if self.message is None else f"message/{self.message}"
        return f"{self.share}/{self.layout}-{self.half_life}/{subject}"


class _Header(msgspec.Struct):
    format: int


encode = msgspec.json.Encoder().encode
_HEADER = msgspec.json.Decoder(_Header)
_USERS = msgspec.json.Decoder(UsersRecord)
_MESSAGE = msgspec.json.Decoder(MessageRecord)


def decode(key: str, value: bytes) -> tuple[Key, UsersRecord | MessageRecord]:
    """Read one record, or raise UserError."""
    try:
        number = _HEADER.decode(value).format
        if number != FORMAT:
            raise UserError(
                f"model record {key!r} has format {number}, and this version reads format "
                f"{FORMAT}: upgrade stream-bandit"
            )
        share, settings, subject = key.split("/", 2)
        layout, half_life = settings.split("-", 1)
        if subject == "users":
            return Key(share, layout, half_life, None), _USERS.decode(value)
        if subject.startswith("message/"):
            message = subject.removeprefix("message/")
            return Key(share, layout, half_life, message), _MESSAGE.decode(value)
    except (msgspec.DecodeError, ValueError) as error:
        raise UserError(f"model record {key!r} cannot be read: {error}") from None
    raise UserError(f"model record {key!r} is of an unknown kind")
