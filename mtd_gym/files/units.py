"""Units of time that a table states beside plain numbers, such as the h of ``Time (h)``.

Plain numbers are never converted on such evidence. It is only used to warn that they may be in
another unit than the scenario's.
"""

import re

from mtd_gym.files.cells import Cells
from mtd_gym.files.durations import SECONDS, without_unfinished_mark
from mtd_gym.files.kinds import is_amount, words

_PER = re.compile(r"(?i)(?<![a-z])per(?![a-z])|/")


def named_in(text: str) -> list[str]:
    """The words of a text that are units of time, in their order."""
    return [word for word in words(text) if word in SECONDS]


def listed(cells: Cells) -> set[float]:
    """The seconds in each unit that a column of units lists. Any other column gives no units."""
    names = {shape.lower() for shape in cells.shapes if shape}
    if not names <= SECONDS.keys():
        return set()
    return {SECONDS[name] for name in names}


def stated(cells: Cells, label: str, is_rate: bool = False) -> dict[str, str]:
    """Find the units that a column states for its plain numbers.

    Args:
        cells: The column. If it has no plain numbers, no units are returned.
        label: The column's header.
        is_rate: Whether the numbers are rates, whose unit must follow "per" or a slash.

    Returns:
        For each word that is a unit, where it stands: "header" or "number format".
    """
    if not any(is_amount(without_unfinished_mark(shape)) for shape in cells.shapes):
        return {}
    formats = " ".join(sorted(cells.table.number_formats.get(cells.columns[0], ())))
    found = {}
    for where, text in (("header", label), ("number format", formats)):
        if is_rate:
            text = " ".join(_PER.split(text)[1:])
        for word in named_in(text):
            found[word] = where
    return found


def mismatch(units: dict[str, str], unit: float) -> str | None:
    """Find a stated unit that differs from the one in which plain numbers are read.

    Args:
        units: The result of `stated`.
        unit: The seconds in the unit in which the numbers are read.

    Returns:
        The last such word, with number formats after the header, or None.
    """
    in_header = [word for word, where in units.items() if where == "header"]
    in_formats = [word for word, where in units.items() if where != "header"]
    if any(SECONDS[word] == unit for word in in_header):
        in_header = []  # the header agrees, and its other words may only look like units
    differing = [word for word in in_header + in_formats if SECONDS[word] != unit]
    return differing[-1] if differing else None
