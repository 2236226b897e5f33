"""A status line on a terminal, for solves that take long."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

QUIET_SECONDS = 3.0
_QUIET_STEPS = 100  # a small solve is slow only while Numba compiles


class Progress:
    """Silent outside `shown`. The total is unknown, so it counts steps and says where it stands."""

    def __init__(self) -> None:
        self.status, self._steps = "", 0
        self._due, self._title = float("inf"), ""
        self._bar: Any = None

    @contextmanager
    def shown(self, title: str) -> Iterator[None]:
        if sys.stderr is not None and sys.stderr.isatty():
            self._due, self._title = time.monotonic() + QUIET_SECONDS, title
        try:
            yield
        finally:
            if self._bar is not None:
                self._bar.close()
            self._due, self._bar = float("inf"), None

    def tick(self) -> None:
        self._steps += 1
        if (now := time.monotonic()) >= self._due and self._steps > _QUIET_STEPS:
            from tqdm import tqdm

            text = f"{self._title}: {self.status}step {self._steps:,}"
            if self._bar is None:
                self._bar = tqdm(desc=text, bar_format="{desc}", leave=False)
            self._bar.set_description_str(text)
            self._due = now + 0.2
