"""A cache for values that are computed from one immutable object."""

import functools
import weakref
from collections.abc import Callable
from typing import TypeVar

Owner = TypeVar("Owner")
Value = TypeVar("Value")


def cached_per_object(function: Callable[[Owner], Value]) -> Callable[[Owner], Value]:
    """Remember a function's result for each argument, for as long as that argument lives.

    Unlike ``functools.cache``, this compares arguments by identity, which matters because comparing
    two scenarios is slow. A result must not refer to its argument, or neither is ever freed.
    """
    results: dict[int, Value] = {}

    @functools.wraps(function)
    def cached(owner: Owner) -> Value:
        key = id(owner)
        if key not in results:
            results[key] = function(owner)
            weakref.finalize(owner, results.pop, key, None)
        return results[key]

    return cached
