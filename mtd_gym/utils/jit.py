"""Decorators that compile inner loops with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from mtd_gym.interop.numba_cache import enable_cache

Function = TypeVar("Function", bound=Callable[..., object])


def jit(function: Function, **options: Any) -> Function:
    """Compile a function on its first call, and cache the result on disk.

    A compiled function may call those in its own folder and no others, since the cache notices
    edits only there. Division by zero gives infinity or NaN, as in NumPy.
    """
    compiled = numba.njit(function, error_model="numpy", **options)
    enable_cache(compiled, function)
    return cast(Function, compiled)


def vectorised(function: Function) -> Function:
    """Compile like `jit`, but let the compiler reorder sums, so that it can use SIMD instructions.

    A row's result still does not depend on the size of the batch that it is in.
    """
    return jit(function, fastmath={"reassoc", "contract"})
