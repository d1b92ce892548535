"""Turns users who were stored by exact id into users who are known by address."""

from collections.abc import Iterable, Iterator

import msgspec

from stream_bandit.journeys import erasure
from stream_bandit.journeys.records import APART, ERASED, encode_user, read_user
from stream_bandit.journeys.rules import Rules
from stream_bandit.journeys.user import User
from stream_bandit.local.sorter import Sorter
from stream_bandit.settings import Settings

Records = Iterable[tuple[bytes, bytes]]  # of the state topic


def by_address(records: Records, settings: Settings) -> Iterator[tuple[bytes, bytes]]:
    """Spellings of one address become one user, who has left if any of them has."""
    sorter, rules = Sorter[bytes](), Rules(settings)
    sorter.add(_rekeyed(records, settings))
    for key, same in sorter.groups():
        if len(same) == 1 or (APART in key and not key.startswith(ERASED)):
            yield key, same[-1]
        else:
            yield key, encode_user(_merged([read_user(record) for record in same], rules))


def _rekeyed(records: Records, settings: Settings) -> Iterator[tuple[bytes, bytes]]:
    for key, record in records:
        if not key.startswith(ERASED):
            id, apart, journey = key.partition(APART)
            if address := settings.user_id(id.decode()):  # white space alone can never arrive
                yield address.encode() + apart + journey, record
        elif old := (user := read_user(record)).erasure:
            user.erasure = msgspec.structs.replace(old, placement=old.email_placement)
            yield old.email_key, encode_user(user)


def _merged(users: list[User], rules: Rules) -> User:
    """The one who was last active keeps their journeys. The others' mail counts for the rules."""
    *others, kept = sorted(users, key=lambda u: max((j.touched for j in u.journeys), default=0.0))
    for other in others:
        erasure.absorb(kept, other)
        for journey in other.journeys:
            rules.remember(kept, journey)
        kept.sent += other.sent
        kept.has_apart |= other.has_apart
        if (other.last_send or 0.0) > (kept.last_send or 0.0):
            kept.last_send, kept.last_shown = other.last_send, other.last_shown
    kept.timing = 0  # so its timers are worked out anew
    return kept
