"""Times and costs in a scenario's own unit."""

from typing import NamedTuple

import numpy as np

from mtd_gym.files.durations import SECONDS, UNITS

_NAMES = {SECONDS[name]: name for name in UNITS}


def plain(value: float) -> str:
    """With three digits, and no exponent."""
    return np.format_float_positional(value, 3, unique=False, fractional=False, trim="-")


class TimeUnit(NamedTuple):
    seconds: float | None  # None if the scenario names no unit

    def _name(self, is_one: bool) -> str:
        name = "time units" if self.seconds is None else _NAMES[self.seconds]
        return name[:-1] if is_one and len(name) > 2 else name

    @property
    def per(self) -> str:
        return "per unit time" if self.seconds is None else f"per {self._name(is_one=True)}"

    def span(self, *ends: float) -> str:
        """Such as `72 hours`, or `30 to 63 hours`."""
        text = " to ".join(dict.fromkeys(map(plain, ends)))
        return f"{text} {self._name(is_one=text == '1')}"
