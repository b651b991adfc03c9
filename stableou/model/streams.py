"""The random streams of a replicate."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cache

from numpy.random import PCG64, Generator, SeedSequence


def stream(seed: int, n: int, replicate: int, name: str) -> Generator:
    """The stream called `name`: "noise", "start", "estimator:<name>" or "statistic:<name>".

    It depends on its four arguments alone, so cells with the same n share their random numbers.
    """
    return Generator(PCG64(SeedSequence(seed, spawn_key=(int(n), int(replicate), *_words(name)))))


def batch_streams(seed: int, n: int, replicates: Sequence[int], name: str) -> Callable[[int], Generator]:
    """The function from a row of a batch to the stream of its replicate."""
    return lambda row: stream(seed, n, replicates[row], name)


@cache
def _words(name: str) -> tuple[int, int]:
    digest = hashlib.sha256(name.encode()).digest()
    return int.from_bytes(digest[:4], "little"), int.from_bytes(digest[4:8], "little")
