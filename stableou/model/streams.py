"""The random streams of a replicate."""

import hashlib
from functools import cache

import numpy as np


def stream(seed: int, n: int, replicate: int, name: str) -> np.random.Generator:
    """The stream called `name`: "noise", "start", "estimator:<name>" or "statistic:<name>".

    It depends on its four arguments alone, so cells with the same n share their random numbers.
    """
    key = (int(n), int(replicate), *_words(name))
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


@cache
def _words(name: str) -> tuple[int, int]:
    digest = hashlib.sha256(name.encode()).digest()
    return int.from_bytes(digest[:4], "little"), int.from_bytes(digest[4:8], "little")
