"""Refuses work that cannot fit into memory, before it begins."""

import math
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from mtd_gym.utils.errors import InputError

_SURELY_FITS_BYTES = 128 * 2**20  # up to this size, the system is not even asked


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise an InputError if this process cannot have so much memory.

    Args:
        size: An estimate of the memory that the work needs, in bytes.
        what: A name for the work, with which the message begins.
        remedy: What the user can do instead, with which the message ends.
    """
    if size <= _SURELY_FITS_BYTES:
        return
    if size > _installed_bytes() or not _can_reserve(int(size)):
        raise InputError(
            f"{what} would take about {size / 1e9:,.1f} GB of memory, which is more than this "
            f"process can have; {remedy}"
        )


def _installed_bytes() -> float:
    """The machine's memory or the container's limit, whichever is less. Infinite if unknown."""
    sizes = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):  # the file may be absent, or say "max"
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes)


def _can_reserve(size: int) -> bool:
    """Try to allocate `size` bytes, which tests the process's own limits, such as ``ulimit -v``.

    That is quick, since the memory is never touched.
    """
    try:
        np.empty(size, np.uint8)
    except (MemoryError, ValueError):
        return False
    return True
