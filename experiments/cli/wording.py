"""Numbers, lists, and times in a scenario's own unit, as they stand in a sentence."""

from typing import NamedTuple

import numpy as np

from mtd_gym.files.durations import SECONDS, UNITS

_UNIT_NAMES = {SECONDS[name]: name for name in UNITS}  # by the unit's length in seconds


def three_digits(value: float) -> str:
    """A number with up to three significant digits and no exponent, such as 12300 or 0.00123."""
    return np.format_float_positional(value, 3, unique=False, fractional=False, trim="-")


def short_list(entries: list[str], most: int = 4) -> str:
    """The first entries of a list and the number of the others, such as "a, b and 3 more"."""
    text = ", ".join(entries[:most])
    if len(entries) > most:
        text += f" and {len(entries) - most} more"
    return text


class TimeUnit(NamedTuple):
    """A scenario's unit of time, for wording periods and cost rates.

    Attributes:
        seconds: The length of the unit in seconds, or None if the scenario names no unit.
    """

    seconds: float | None

    @property
    def per(self) -> str:
        """The words after a cost rate, such as "per hour"."""
        if self.seconds is None:
            return "per unit time"
        return f"per {self._name(singular=True)}"

    def span(self, *ends: float) -> str:
        """One time or a range, such as "72 hours" or "30 to 63 hours".

        Two ends that round to the same number are written as one.
        """
        distinct_ends = dict.fromkeys(three_digits(end) for end in ends)
        text = " to ".join(distinct_ends)
        return f"{text} {self._name(singular=text == '1')}"

    def _name(self, singular: bool) -> str:
        plural = "time units" if self.seconds is None else _UNIT_NAMES[self.seconds]
        is_symbol = len(plural) <= 2  # such as "ms", whose s marks no plural
        if singular and not is_symbol:
            return plural.removesuffix("s")
        return plural
