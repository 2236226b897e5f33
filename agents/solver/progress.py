"""A status line on a terminal, for solves that take long."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

# The line appears only after this much time, and after so many steps. A solve with fewer steps is
# slow only while Numba compiles.
QUIET_SECONDS = 3.0
_QUIET_STEPS = 100
_REFRESH_SECONDS = 0.2


class SolverProgress:
    """A count of the solver's steps, which is shown on standard error within a `shown` block.

    The total is unknown, so there is no bar.

    Attributes:
        status: The text that stands before the count.
    """

    def __init__(self) -> None:
        self.status = ""
        self._steps = 0
        self._title = ""
        self._next_refresh = math.inf  # by time.monotonic
        self._line: tqdm | None = None

    @contextmanager
    def shown(self, title: str) -> Iterator[None]:
        """Let the line appear under this title, if standard error is a terminal, and erase it."""
        if sys.stderr is not None and sys.stderr.isatty():
            self._title = title
            self._next_refresh = time.monotonic() + QUIET_SECONDS
        try:
            yield
        finally:
            if self._line is not None:
                self._line.close()
            self._line = None
            self._next_refresh = math.inf

    def tick(self) -> None:
        """Count one step of work, and refresh the line if that is due."""
        self._steps += 1
        now = time.monotonic()
        if now < self._next_refresh or self._steps <= _QUIET_STEPS:
            return
        from tqdm import tqdm

        text = f"{self._title}: {self.status}step {self._steps:,}"
        if self._line is None:
            self._line = tqdm(desc=text, bar_format="{desc}", leave=False)
        self._line.set_description_str(text)
        self._next_refresh = now + _REFRESH_SECONDS
