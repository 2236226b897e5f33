"""Numbers as spreadsheets write them: with a decimal point or comma, and grouped thousands."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtd_gym import fields
from mtd_gym.errors import InputError, brief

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
_MISSING = ("nan", "na", "n/a", "inf", "-inf", "null", "none", "-", "?")
_REMEDY = "add csv: {decimal: '.'} or csv: {decimal: ','} to the scenario"


class Cell(NamedTuple):
    text: str
    line: int
    column: int

    def __str__(self) -> str:
        return f"line {self.line}, column {self.column}"


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def is_value(text: str) -> bool:
    """Whether a cell was meant as a number, readable or not. Such a cell is never a title."""
    if is_number(text) or text.lower() in _MISSING:
        return True
    return bool(
        re.fullmatch(r"[+\-−<>~$€£ ]*[\d.,][\w.,:%€ ]{0,24}|#[A-Z/0]+[!?]?", text)
        and sum(map(str.isalpha, text)) <= 5
    )


def to_numbers(cells: Sequence[Cell], delimiter: str, decimal: str | None) -> np.ndarray:
    """Non-negative numbers, all read with the same decimal mark."""
    mark = decimal or _decimal_mark(cells, delimiter)
    values = []
    for cell in cells:
        if _PATTERNS[mark].fullmatch(cell.text):
            value: float | str = float(cell.text.translate(_TO_PYTHON[mark]))
        elif is_number(cell.text):
            raise InputError(
                f"{cell} is {cell.text!r}, but the decimal mark is {mark!r}; retype it"
            )
        else:
            value = cell.text
        values.append(fields.non_negative(value, str(cell)))
    return np.array(values)


def _decimal_mark(cells: Sequence[Cell], delimiter: str) -> str:
    proofs: dict[str, Cell] = {}  # cells that only one decimal mark can explain
    doubts: dict[str, Cell] = {}  # cells like 1,234, by the mark that they contain
    for cell in cells:
        if "." in cell.text or "," in cell.text:
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell.text)]
            if len(marks) == 1:
                proofs.setdefault(marks[0], cell)
            elif marks:
                doubts.setdefault("." if "." in cell.text else ",", cell)
    if len(proofs) == 2:
        point, comma = proofs["."], proofs[","]
        raise InputError(
            f"{point} ({brief(point.text)}) has a decimal point and {comma} ({brief(comma.text)}) "
            "a decimal comma; use one of them throughout"
        )
    if proofs:
        (mark,) = proofs
        doubt = doubts.get(_OTHER[mark])
        shows_grouping = any("." in cell.text and "," in cell.text for cell in cells)
        if doubt is None or shows_grouping or (mark, delimiter) == (".", ","):
            return mark
    elif not doubts:
        return "."
    else:
        mark, doubt = next(iter(doubts.items()))
        # 950 beside 1.200 in Excel's tab-separated text suggests grouped thousands.
        hundreds = delimiter == "\t" and any(c.text.isdigit() and len(c.text) > 1 for c in cells)
        if len(doubts) == 1 and mark == ("," if delimiter == ";" else ".") and not hundreds:
            return mark
    raise InputError(
        f"{doubt} is {doubt.text!r}, which is ambiguous: its mark could be decimal "
        f"or group thousands; {_REMEDY}"
    )
