"""Compilation of the inner loops."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _ForgivingCache(FunctionCache):
    """A damaged file counts as no file, and a cache that cannot be written as no cache."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def jit(function: Function) -> Function:
    """Compile on first use, and cache the result wherever a folder is writable.

    Numba notices edits only in a function's own file, so compiled functions call no compiled
    function from another file.
    """
    compiled: Any = numba.njit(function, error_model="numpy")
    with suppress(RuntimeError):  # neither the install nor the home folder is writable
        compiled._cache = _ForgivingCache(function)  # what `cache=True` sets
    return cast(Function, compiled)
