"""Numbers as spreadsheets write them: with a decimal point or comma, and grouped thousands."""

import re

import numpy as np

from mtd_gym.files.cells import Cells
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, brief

_OTHER = {".": ",", ",": "."}
_GROUPING = " \u00a0\u202f'’"
_PATTERNS = {
    mark: re.compile(
        rf"[+\-−]?((\d+|[1-9]\d{{0,2}}([{other}{_GROUPING}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_TO_PYTHON = {
    mark: str.maketrans(mark + "−", ".-", other + _GROUPING) for mark, other in _OTHER.items()
}
_REMEDY = "add csv: {decimal: '.'} or csv: {decimal: ','} to the scenario"


def is_number(text: str) -> bool:
    return bool(_PATTERNS["."].fullmatch(text) or _PATTERNS[","].fullmatch(text))


def is_ambiguous(text: str) -> bool:
    """Like 1,234."""
    return ("." in text or "," in text) and all(p.fullmatch(text) for p in _PATTERNS.values())


def to_number(text: str, mark: str) -> float:
    return float(text.translate(_TO_PYTHON[mark])) if _PATTERNS[mark].fullmatch(text) else np.nan


def to_numbers(cells: Cells) -> np.ndarray:
    """All read with one decimal mark. NaN stands for a cell that is no number."""
    mark = decimal_mark(cells)
    if all(
        _PATTERNS[mark].fullmatch(s) and s == s.translate(_TO_PYTHON[mark]) for s in cells.shapes
    ):
        return cells.mapped(float, float)
    return cells.mapped(lambda text: to_number(text, mark), float)


def checked(cells: Cells, values: np.ndarray, chosen: np.ndarray | None = None) -> np.ndarray:
    """The chosen values, once each is known to be a number that is not negative."""
    wanted = values if chosen is None else values[chosen]
    usable = (wanted >= 0) & (wanted <= limits.MAGNITUDE)
    if usable.all():
        return wanted + 0.0  # drops the sign of -0.0
    k = int(usable.argmin() if chosen is None else chosen[usable.argmin()])
    if not np.isnan(values[k]):
        fields.non_negative(values[k], cells.place(k))
    if is_number(cells.texts[k]):
        raise InputError(f"{cells.quoted(k)}, but the decimal mark is the other one; retype it")
    raise InputError(f"{cells.quoted(k)}; give a finite number, written like 1.5")


def decimal_mark(cells: Cells) -> str:
    if cells.table.decimal:
        return cells.table.decimal
    marked = {
        shape for shape in cells.shapes if ("." in shape or "," in shape) and is_number(shape)
    }
    doubts = set(filter(is_ambiguous, marked))
    proofs = {m: {s for s in marked - doubts if p.fullmatch(s)} for m, p in _PATTERNS.items()}
    delimiter = cells.table.delimiter

    def first(shapes: set[str]) -> int:
        return int(cells.shaped(shapes.__contains__).argmax())

    if proofs["."] and proofs[","]:
        point, comma = first(proofs["."]), first(proofs[","])
        raise InputError(
            f"{cells.place(point)} ({brief(cells.texts[point])}) has a decimal point and "
            f"{cells.place(comma)} ({brief(cells.texts[comma])}) a decimal comma; "
            "use one of them throughout"
        )
    if proofs["."] or proofs[","]:
        mark = "." if proofs["."] else ","
        doubts = {shape for shape in doubts if mark not in shape}
        shows_grouping = any("." in shape and "," in shape for shape in marked)
        if not doubts or shows_grouping or (mark, delimiter) == (".", ","):
            return mark
    else:
        mark = "," if delimiter == ";" else "."
        if all(mark in shape for shape in doubts) and not (doubts and _look_grouped(cells)):
            return mark
    raise InputError(
        f"{cells.quoted(first(doubts))}, which is ambiguous: its mark could be decimal "
        f"or group thousands; {_REMEDY}"
    )


def _look_grouped(cells: Cells) -> bool:
    """Among whole numbers: 1,200 is of the size of 950, and beside 3 has needless zeros."""
    digits = max((len(shape) for shape in cells.shapes if shape.isdigit()), default=0)
    if not digits:
        return False
    delimiter = cells.table.delimiter
    large = digits >= (2 if delimiter in ("\t", ";") else 3)
    padded = any(text[-1:] == "0" and is_ambiguous(text) for text in cells.distinct)
    return (large and padded) if delimiter == "," else (large or padded)
