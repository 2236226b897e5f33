"""Compilation of the inner loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function) -> Function:
    """Compile on first use, and cache the result wherever a folder is writable.

    Numba notices edits only in a function's own file, so compiled functions call no compiled
    function from another file.
    """
    try:
        return cast(Function, numba.njit(function, cache=True, error_model="numpy"))
    except RuntimeError:  # neither the install nor the home folder is writable
        return cast(Function, numba.njit(function, error_model="numpy"))
