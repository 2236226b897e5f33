"""Numbers as spreadsheets write them: with a decimal point or comma, and grouped thousands.

In this module, ``mark`` is the decimal mark: "." or ",".
"""

import re

import numpy as np

from mtd_gym.files.cells import Cells
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, brief

_OTHER_MARK = {".": ",", ",": "."}
_GROUPING = " \u00a0\u202f'’"  # these may group thousands, as may the mark that is not decimal


def _number_pattern(mark: str) -> re.Pattern[str]:
    grouped_digits = rf"[1-9]\d{{0,2}}([{_OTHER_MARK[mark]}{_GROUPING}]\d{{3}})+"
    mantissa = rf"(\d+|{grouped_digits})([{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+\-−]?({mantissa})([eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {mark: _number_pattern(mark) for mark in _OTHER_MARK}
# Tables for `str.translate`, which turn a number into the form that `float` reads.
_TO_PYTHON = {
    mark: str.maketrans(mark + "−", ".-", other + _GROUPING) for mark, other in _OTHER_MARK.items()
}


def is_number(text: str) -> bool:
    """Whether a text is a number under either decimal mark."""
    return bool(_PATTERNS["."].fullmatch(text) or _PATTERNS[","].fullmatch(text))


def is_ambiguous(text: str) -> bool:
    """Whether a text is a different number under each decimal mark, as ``1,234`` is."""
    has_mark = "." in text or "," in text
    return has_mark and all(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def to_number(text: str, mark: str) -> float:
    """Read a text as a number with the given decimal mark, or as NaN if it is not one."""
    if not _PATTERNS[mark].fullmatch(text):
        return np.nan
    return float(text.translate(_TO_PYTHON[mark]))


def to_numbers(cells: Cells) -> np.ndarray:
    """Read a number from each cell, all with one decimal mark. Other cells give NaN."""
    mark = decimal_mark(cells)
    if all(_is_in_python_form(shape, mark) for shape in cells.shapes):
        return cells.mapped(float, float)  # the fast path
    return cells.mapped(lambda text: to_number(text, mark), float)


def _is_in_python_form(text: str, mark: str) -> bool:
    return bool(_PATTERNS[mark].fullmatch(text)) and text == text.translate(_TO_PYTHON[mark])


def require_non_negative(
    cells: Cells, values: np.ndarray, chosen: np.ndarray | None = None
) -> np.ndarray:
    """Return the values that were read from cells, or name the first cell that is unusable.

    A value is unusable if it is NaN, negative or too large.

    Args:
        cells: The cells, for the error message.
        values: The value of each cell.
        chosen: The indices of the values to check and return. The default is all of them.
    """
    wanted = values if chosen is None else values[chosen]
    usable = (wanted >= 0) & (wanted <= limits.MAGNITUDE)
    if usable.all():
        return wanted + 0.0  # drops the sign of -0.0
    k = int(usable.argmin())
    if chosen is not None:
        k = int(chosen[k])
    if not np.isnan(values[k]):
        fields.non_negative(values[k], cells.place(k))  # raises the error for such a number
    if is_number(cells.texts[k]):
        raise InputError(f"{cells.quoted(k)}, but the decimal mark is the other one; retype it")
    raise InputError(f"{cells.quoted(k)}; give a finite number, written like 1.5")


def decimal_mark(cells: Cells) -> str:
    """Decide whether some cells have a decimal point or a decimal comma.

    The scenario's ``csv.decimal`` comes first. Next comes a cell that is a number under only one
    mark, such as ``1,5``. Failing that, the mark is a comma in a file with semicolons, and a point
    in other files. If a cell such as ``1,200`` is still in doubt, that is an error.
    """
    if cells.table.decimal:
        return cells.table.decimal
    delimiter = cells.table.delimiter
    # All of these sets hold shapes.
    marked = {
        shape for shape in cells.shapes if ("." in shape or "," in shape) and is_number(shape)
    }
    ambiguous = set(filter(is_ambiguous, marked))
    with_point = set(filter(_PATTERNS["."].fullmatch, marked - ambiguous))
    with_comma = set(filter(_PATTERNS[","].fullmatch, marked - ambiguous))

    if with_point and with_comma:
        point = _first_cell_with(cells, with_point)
        comma = _first_cell_with(cells, with_comma)
        raise InputError(
            f"{cells.place(point)} ({brief(cells.texts[point])}) has a decimal point and "
            f"{cells.place(comma)} ({brief(cells.texts[comma])}) a decimal comma; "
            "use one of them throughout"
        )
    if with_point or with_comma:
        mark = "." if with_point else ","
        # Beside 1.5, the cell 1.200 is settled. But 1,200 could be a slip of the mark.
        ambiguous = {shape for shape in ambiguous if mark not in shape}
        shows_grouping = any("." in shape and "," in shape for shape in marked)
        is_english_csv = mark == "." and delimiter == ","
        if not ambiguous or shows_grouping or is_english_csv:
            return mark
    else:
        mark = "," if delimiter == ";" else "."
        if not ambiguous:
            return mark
        if all(mark in shape for shape in ambiguous) and not _look_grouped(cells):
            return mark
    raise InputError(
        f"{cells.quoted(_first_cell_with(cells, ambiguous))}, which is ambiguous: its mark could "
        "be decimal or group thousands; add csv: {decimal: '.'} or csv: {decimal: ','} to the "
        "scenario"
    )


def _first_cell_with(cells: Cells, shapes: set[str]) -> int:
    return int(cells.shaped(shapes.__contains__).argmax())


def _look_grouped(cells: Cells) -> bool:
    """Whether the whole numbers among the cells suggest that the ambiguous ones are thousands.

    There are two signs. As a thousand, 1,200 is of the size of a neighbour such as 950. As a
    decimal, it has needless zeros, which a neighbour such as 3 does not have.
    """
    most_digits = max((len(shape) for shape in cells.shapes if shape.isdigit()), default=0)
    if most_digits == 0:
        return False
    delimiter = cells.table.delimiter
    has_large_neighbour = most_digits >= (2 if delimiter in ("\t", ";") else 3)
    has_needless_zeros = any(text.endswith("0") and is_ambiguous(text) for text in cells.distinct)
    if delimiter == ",":
        return has_large_neighbour and has_needless_zeros
    return has_large_neighbour or has_needless_zeros
