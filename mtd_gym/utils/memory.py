"""Refuses work that cannot fit into memory, before it begins."""

import math
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from mtd_gym.utils.errors import InputError

_SURELY_FITS = 2**27


def require_memory(size: float, what: str, remedy: str) -> None:
    """`size` is an estimate in bytes."""
    if size > _SURELY_FITS and (size > _installed() or not _can_reserve(int(size))):
        raise InputError(
            f"{what} would take about {size / 1e9:,.1f} GB of memory, which is more than this "
            f"process can have; {remedy}"
        )


def _installed() -> float:
    """That of the machine, or of the container."""
    sizes = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes)


def _can_reserve(size: int) -> bool:
    """This meets the process's own limits. It is quick, since the memory is never touched."""
    try:
        np.empty(size, np.uint8)
    except (MemoryError, ValueError):
        return False
    return True
