"""An on-disk cache of compiled functions, built on Numba's internal cache class.

Numba's own ``cache=True`` has two faults for us. It fails on a damaged or read-only cache, and it
misses an edit to a function in another file that the cached one calls. If a Numba release changes
the internals that are used here, functions still compile, but anew in every process.
"""

import functools
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


def enable_cache(compiled: object, function: Callable[..., object]) -> None:
    """Cache ``compiled``, which is ``numba.njit(function)``, if that is possible."""
    # No folder may be writable, and Numba's internals may have changed in any way.
    with suppress(Exception):
        compiled._cache = _cache_class()(function)  # type: ignore[attr-defined]


@functools.cache
def _modification_times(folder: Path) -> tuple[float, ...]:
    return tuple(path.stat().st_mtime for path in sorted(folder.glob("*.py")))


@functools.cache
def _cache_class() -> type:
    """Our subclass of Numba's cache. It is made here, so that a failed import does no harm."""
    from numba.core.caching import FunctionCache

    if not hasattr(FunctionCache, "_index_key"):
        raise ImportError("without this method, an edit could leave stale code in the cache")

    class ForgivingCache(FunctionCache):
        """Treats a damaged file as no file, and a folder that cannot be written as no cache."""

        def __init__(self, function: Callable[..., object]) -> None:
            super().__init__(function)
            self.source_folder = Path(function.__code__.co_filename).parent

        def _index_key(self, *arguments: object) -> tuple:
            """Numba's key, extended so that an edit anywhere in the folder changes it."""
            return super()._index_key(*arguments), _modification_times(self.source_folder)

        def load_overload(self, *arguments: object) -> object:
            try:
                return super().load_overload(*arguments)
            except Exception:  # unpickling damaged bytes can raise anything
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, *arguments: object) -> None:
            with suppress(Exception):
                super().save_overload(*arguments)

    return ForgivingCache
