"""The one check of a unit of time that a table states beside plain numbers."""

import re

from mtd_gym.files.cells import Cells
from mtd_gym.files.durations import SECONDS, unmarked
from mtd_gym.files.kinds import is_amount, words


def named_in(text: str) -> list[str]:
    return [word for word in words(text) if word in SECONDS]


def listed(cells: Cells) -> set[float]:
    """The units, in seconds, of a column whose filled cells each name one. Others have none."""
    names = {text.lower() for text in cells.shapes if text}
    return {SECONDS[name] for name in names} if names <= SECONDS.keys() else set()


def stated(cells: Cells, label: str, is_rate: bool = False) -> dict[str, str]:
    """The units in a column's header and number format, and which of the two has each.

    That of a rate follows `per` or a slash.
    """
    if not any(is_amount(unmarked(shape)) for shape in cells.shapes):
        return {}
    formats = " ".join(sorted(cells.table.number_formats.get(cells.columns[0], ())))
    found: dict[str, str] = {}
    for where, text in (("header", label), ("number format", formats)):
        text = " ".join(re.split(r"(?i)(?<![a-z])per(?![a-z])|/", text)[1:]) if is_rate else text
        found |= dict.fromkeys(named_in(text), where)
    return found


def mismatch(units: dict[str, str], unit: float) -> str | None:
    """One of the `stated` units that plain numbers would be misread in."""
    in_header = [word for word, where in units.items() if where == "header"]
    if unit in map(SECONDS.get, in_header):  # its other words may only look like units
        in_header = []
    shown = [word for word, where in units.items() if where != "header" and SECONDS[word] != unit]
    return next(reversed(in_header + shown), None)
