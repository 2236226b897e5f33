"""Columns that no key names. One that could change what the times mean draws a warning."""

import json
import re
from collections.abc import Collection, Iterator

from mtd_gym.files import units
from mtd_gym.files.cells import Cells
from mtd_gym.files.durations import SECONDS
from mtd_gym.files.log import outcomes
from mtd_gym.files.log.columns import Columns
from mtd_gym.files.numerals import is_number
from mtd_gym.files.timestamps import is_timestamp
from mtd_gym.utils.errors import InputError

_CLOCK = re.compile(r"\d\d?[:.]\d\d")
_MOST_DIGITS = 3  # of a count or a code; longer numbers are identifiers and sizes


def doubt_ignoring(
    columns: Columns, unused: Collection[int], named: dict[str, int], unit: float | None
) -> None:
    """`named` has the column of each key, `column` included. Plain times are in `unit` seconds."""
    for k in sorted(unused):
        name = _quoted(columns.records.labels[k])
        for doubt, remedy, is_sure in _doubts(columns, k, named, unit):
            message = (
                f"column {columns.records.title(k)} {doubt}; add {remedy}, or ignore_columns: "
                f"[{name}] if it does not"
            )
            if is_sure:
                raise InputError(message)
            columns.warn(message)
            break


def _doubts(
    columns: Columns, k: int, named: dict[str, int], unit: float | None
) -> Iterator[tuple[str, str, bool]]:
    """What the column may do, the key that says so, and whether it surely does."""
    cells, labels = columns[k], columns.records.labels
    name, filled = _quoted(labels[k]), cells.shapes - {""}
    if not filled:
        return
    if "end_column" in named:
        dates = columns[named["start_column"]].shapes | columns[named["end_column"]].shapes
        if all(map(_CLOCK.match, filled)) and not any(map(_has_clock, dates)):
            keys = "it to start_column or end_column, as in start_column: [date, time]"
            yield "may hold the time of day, but only dates would count", keys, False
    else:
        times = _quoted(labels[named["column"]])
        is_smaller = any(SECONDS[word] != unit for word in units.named_in(labels[k]))
        is_part = is_smaller and bool(units.named_in(labels[named["column"]]))
        if units.listed(cells) - {unit} or (is_part and _is_whole(cells)):
            doubt = "may give a unit or a part of each time, which would not count"
            yield doubt, f"column: [{times}, {name}]", False

    may_count = "count_column" not in named and _may_be_a_code(columns, k)
    found = "finished_column" not in named and outcomes.suspected_values(columns, k, may_count)
    if found:
        values, is_sure = found
        counts = f", count_column: {name} if it counts attacks" * may_count
        doubt = "may record which attacks finished, but all would count as compromises"
        yield doubt, f"finished_column: {name}{values}{counts}", is_sure
    if may_count and "0" not in cells.distinct:
        yield "may count attacks, but each row would count once", f"count_column: {name}", False


def _quoted(label: str) -> str:
    return label if re.fullmatch(r"\w[\w ]*", label) else json.dumps(label or "its header")


def _has_clock(shape: str) -> bool:
    """Unix times have one too."""
    return is_number(shape) or not is_timestamp(shape) or len(re.findall(r"\d+", shape)) > 3


def _is_whole(cells: Cells) -> bool:
    return all(re.fullmatch(r"(-?\d+([.,]0)?)?", shape) for shape in cells.shapes)


def _may_be_a_code(columns: Columns, k: int) -> bool:
    """Whether it holds small whole numbers that differ, and do not number the rows."""
    cells = columns[k]
    is_small = all(len(re.split("[.,]", shape)[0]) <= _MOST_DIGITS for shape in cells.shapes)
    if not (is_small and _is_whole(cells)):
        return False
    return len(cells.distinct) > 1 and not columns.is_identifier(k)
