"""Simulated users: when they arrive, and what they do with the sequence that they are offered."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from stream_bandit.lab.worlds import World
from stream_bandit.model.arrays import Bools, Floats, Ints

_BLOCK = 1024  # users drawn at a time; fixed, so that a seed's first users are always the same
_LUCK_LIMIT = 2**53  # the whole numbers that survive every JSON tool


class User(msgspec.Struct, gc=False):
    """All that is random about one user. It is also a line of a recording."""

    at: Annotated[float, msgspec.Meta(ge=0)]  # seconds after the start
    luck: Annotated[int, msgspec.Meta(ge=0, lt=_LUCK_LIMIT)]
    features: list[float]


class Offer(NamedTuple):
    """A batch of users' sequences, with the true rates that they will meet."""

    order: Ints  # (B, K) catalog indices; only the first lengths[b] count
    lengths: Ints  # (B,)
    accept: Floats  # (B, N)
    abandon: Floats  # (B, N)


class Reactions(NamedTuple):
    """Each user skips every message that they view, except that the last may end the journey."""

    views: Ints  # (B,)
    accepted: Bools  # (B,)
    abandoned: Bools  # (B,)
    waits: Floats  # (B, K) before each reaction, exponential with mean 1


def draw_users(world: World, seed: int, rate: float) -> Iterator[User]:
    """Users without end, `rate` a second, or all due at once if it is 0."""
    rng = np.random.default_rng([seed, 1])  # apart from the stream that made the world
    for first in itertools.count(0, _BLOCK):
        lucks = rng.integers(_LUCK_LIMIT, size=_BLOCK).tolist()
        features = world.draw_features(rng, _BLOCK).round(6).tolist()
        for number, luck, row in zip(itertools.count(first), lucks, features):
            yield User(number / rate if rate else 0.0, luck, row)


def make_offer(world: World, users: Sequence[User], sequences: Sequence[Sequence[int]]) -> Offer:
    lengths = np.array([len(sequence) for sequence in sequences])
    order = np.zeros((len(users), max(1, lengths.max())), np.intp)
    order[np.arange(order.shape[1]) < lengths[:, None]] = list(itertools.chain(*sequences))
    return Offer(order, lengths, *world.rates(np.array([user.features for user in users])))


def react(users: Sequence[User], offer: Offer) -> Reactions:
    """The paper's user accepts a message with probability u, or else abandons with probability p.

    Taste goes with the message and patience with the place in the sequence, and both follow from
    the user's luck alone. So a user who takes a message takes it wherever they meet it.
    """
    luck = np.array([user.luck for user in users], np.uint64)[:, None]
    everyone, places = np.arange(len(users)), np.arange(offer.order.shape[1])
    cells = everyone[:, None], offer.order
    offered = places < offer.lengths[:, None]
    accepts = offered & (_uniform(luck, 3 * offer.order) < offer.accept[cells])
    ends = accepts | (offered & (_uniform(luck, 3 * places + 1) < offer.abandon[cells]))
    ended, last = ends.any(axis=1), ends.argmax(axis=1)
    accepted = accepts[everyone, last]
    waits = -np.log1p(-_uniform(luck, 3 * places + 2))
    return Reactions(np.where(ended, last + 1, offer.lengths), accepted, ended & ~accepted, waits)


def _uniform(luck: np.ndarray, draw: Ints) -> Floats:
    """Draw number `draw` of SplitMix64 seeded with `luck`, in [0, 1). Recordings depend on it."""
    bits = luck + (draw.astype(np.uint64) + 1) * 0x9E3779B97F4A7C15
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    uniform: Floats = ((bits ^ (bits >> 31)) >> 11) / 2.0**53
    return uniform
