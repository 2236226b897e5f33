"""Compilation of the inner loops."""

import functools
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _edits_in(folder: Path) -> tuple[float, ...]:
    return tuple(path.stat().st_mtime for path in sorted(folder.glob("*.py")))


class _ForgivingCache(FunctionCache):
    """A damaged file counts as no file, and a cache that cannot be written as no cache."""

    def _index_key(self, *arguments: Any) -> Any:
        """Numba notices edits only in a function's own file, but it may call into its folder."""
        return super()._index_key(*arguments), _edits_in(
            Path(self._py_func.__code__.co_filename).parent
        )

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


def jit(function: Function, **options: Any) -> Function:
    """Compile on first use, and cache the result wherever a folder is writable.

    A compiled function may call those in its own folder, and no others.
    """
    compiled: Any = numba.njit(function, error_model="numpy", **options)
    with suppress(RuntimeError):  # neither the install nor the home folder is writable
        compiled._cache = _ForgivingCache(function)  # what `cache=True` sets
    return cast(Function, compiled)


def vectorised(function: Function) -> Function:
    """Like `jit`, but sums may be taken in any order. Each row still gets the same in any batch."""
    return jit(function, fastmath={"reassoc", "contract"})
