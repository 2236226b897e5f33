"""Decorators that compile inner loops with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from mtd_gym.interop.numba_cache import enable_cache

Function = TypeVar("Function", bound=Callable[..., object])


# LLVM's flags that let it reorder sums and fuse them with products, to use SIMD instructions. Where
# a function works through a batch row by row, a row's result still does not depend on the others.
_ANY_ORDER = {"reassoc", "contract"}


def jit(function: Function, **options: Any) -> Function:
    """Compile a function on its first call, and cache the result on disk.

    A compiled function may call those in its own folder and no others, since the cache notices
    edits only there. Division by zero gives infinity or NaN, as in NumPy.
    """
    # Nothing calls our functions through a C pointer, and that entry point takes time to compile.
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, **options}
    compiled = numba.njit(function, **options)
    enable_cache(compiled, function)
    return cast(Function, compiled)


def vectorised(function: Function) -> Function:
    """Compile like `jit`, but let the compiler take sums in any order, to use SIMD instructions."""
    return jit(function, fastmath=_ANY_ORDER)


def subroutine(function: Function, **options: Any) -> Function:
    """Compile a function that only other compiled functions call. **Python must not call it.**

    Leaving out the entry point for Python roughly halves the time to compile a small function.
    """
    return jit(function, no_cpython_wrapper=True, **options)


def vectorised_subroutine(function: Function) -> Function:
    """Compile a `subroutine` whose sums may be taken in any order."""
    return subroutine(function, fastmath=_ANY_ORDER)
