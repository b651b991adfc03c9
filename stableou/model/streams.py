"""The random streams of a replicate."""

import hashlib
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence
from numpy.typing import NDArray

Words = NDArray[np.uint32]


def stream(seed: int, n: int, replicate: int, name: str) -> np.random.Generator:
    """The stream called `name`: "noise", "start", "estimator:<name>" or "statistic:<name>".

    It depends on its four arguments alone, so cells with the same n share their random numbers.
    """
    return Generator(PCG64(SeedSequence(seed, spawn_key=_spawn_key(n, replicate, name))))


def _spawn_key(n: int, replicate: int, name: str) -> tuple[int, ...]:
    return int(n), int(replicate), *_words(name)


class BatchStreams:
    """Called with a row, it gives `stream(seed, n, replicates[row], name)` in a fraction of the time.

    Nearly all of that time goes into SeedSequence's hash, which is done here for all the rows at once.
    """

    def __init__(self, seed: int, n: int, replicates: Sequence[int], name: str) -> None:
        self.seed, self.n, self.replicates, self.name = seed, int(n), replicates, name

    def __call__(self, row: int) -> Generator:
        return Generator(PCG64(_HashedSeeds(self, row, ())))

    @cached_property
    def states(self) -> NDArray[np.uint64]:
        return _states(self._pools[0])

    @cached_property
    def first_children(self) -> NDArray[np.uint64]:
        """The states of the first stream that each one spawns."""
        return _states(_absorbed(*self._pools, 0))

    @cached_property
    def _pools(self) -> tuple[Words, int]:
        """SeedSequence's pool for each row, and the number of words that have gone into it."""
        pools, count = _common_pool(self.seed, self.n)
        for word in (np.array(self.replicates, np.uint32)[:, np.newaxis], *_words(self.name)):
            pools, count = _absorbed(pools, count, word), count + 1
        return pools, count


class _HashedSeeds(SeedSequence):
    """A row's SeedSequence, or its first child's, which is really built only if more is asked of it."""

    def __init__(self, batch: BatchStreams, row: int, child: tuple[int, ...]) -> None:
        self.batch, self.row, self.child, self.spawned = batch, row, child, 0

    @cached_property
    def whole(self) -> SeedSequence:
        batch = self.batch
        key = _spawn_key(batch.n, batch.replicates[self.row], batch.name) + self.child
        return SeedSequence(batch.seed, spawn_key=key, n_children_spawned=self.spawned)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words == 4 and dtype is np.uint64:
            return (self.batch.first_children if self.child else self.batch.states)[self.row].copy()
        return self.whole.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        if n_children != 1 or self.spawned or self.child or "whole" in self.__dict__:
            return self.whole.spawn(n_children)
        self.spawned = 1
        return [_HashedSeeds(self.batch, self.row, (0,))]

    def __repr__(self) -> str:
        return repr(self.whole)

    def __reduce__(self) -> Any:
        return self.whole.__reduce__()


for _name in ("entropy", "spawn_key", "pool", "pool_size", "n_children_spawned", "state"):
    setattr(_HashedSeeds, _name, property(lambda seeds, name=_name: getattr(seeds.whole, name)))  # type: ignore[misc]


# The hash is O'Neill's seed_seq_fe, with NumPy's constants. NumPy promises never to change it.
@lru_cache(maxsize=64)
def _common_pool(seed: int, n: int) -> tuple[Words, int]:
    pool = np.asarray(SeedSequence(seed, spawn_key=(n,)).pool, np.uint32)
    return pool, max(4, -(-int(seed).bit_length() // 32)) + 1


def _absorbed(pools: Words, count: int, word: Any) -> Words:
    hashed = _hashed(word, _multipliers(0x43B0D7E5, 0x931E8875, 4 * count, 4))
    mixed = np.uint32(0xCA01F9DD) * pools - np.uint32(0x4973F715) * hashed
    return mixed ^ (mixed >> 16)


def _states(pools: Words) -> NDArray[np.uint64]:
    words = _hashed(np.concatenate([pools, pools], axis=1), _multipliers(0x8B51F9DD, 0x58F38DED, 0, 8))
    return words.astype("<u4", copy=False).view("<u8").astype(np.uint64, copy=False)


def _hashed(words: Any, multipliers: Words) -> Words:
    product = (words ^ multipliers[:-1]) * multipliers[1:]
    return product ^ (product >> 16)


@cache
def _multipliers(first: int, ratio: int, start: int, count: int) -> Words:
    return np.array([first * ratio**k % 2**32 for k in range(start, start + count + 1)], np.uint32)


@cache
def _words(name: str) -> tuple[int, int]:
    digest = hashlib.sha256(name.encode()).digest()
    return int.from_bytes(digest[:4], "little"), int.from_bytes(digest[4:8], "little")
