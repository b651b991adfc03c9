"""Remembering what a loop of calls would build again and again from the same arguments."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

Built = TypeVar("Built")
# Unlike an array or a function, none of these can change after a call.
PLAIN = frozenset({str, int, float, bool, type(None)})


def remembered(build: Callable[..., Built]) -> Callable[..., Built]:
    """`build`, with its last few results kept if all arguments are plain. No caller may change a result."""
    kept = lru_cache(maxsize=8, typed=True)(build)

    def call(*given: Any, **named: Any) -> Built:
        plain = PLAIN.issuperset(map(type, (*given, *named.values())))
        return kept(*given, **named) if plain else build(*given, **named)

    return call
