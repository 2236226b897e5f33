"""A matrix in long form: from, to and cost, in any order."""

from typing import NamedTuple

import numpy as np

from mtd_gym.files.cells import Table
from mtd_gym.files.headers import Records, top_rows
from mtd_gym.files.kinds import is_amount, words
from mtd_gym.files.matrix.sides import side
from mtd_gym.files.money import require_one_currency, to_amounts
from mtd_gym.files.numerals import is_number
from mtd_gym.files.tables import Tables
from mtd_gym.utils.errors import InputError
from mtd_gym.utils.fields import fold

_COSTS = {"cost", "costs", "price", "amount", "kosten", "coût", "coste", "costo"}
_WIDEST = 50


class Layout(NamedTuple):
    records: Records
    start: int
    end: int
    is_labelled: bool


def find_layout(table: Table, index: dict[str, int]) -> Layout | None:
    """By a header with from and to, or by more rows with two names than a square has."""
    if not 3 <= table.width <= _WIDEST:
        return None
    named: dict[int, list[int]] = {}
    for row in top_rows(table):
        texts = table.texts[row].tolist()
        if not named and row + 1 < len(table):
            sides = [None if fold(text) in index else side(text) for text in texts]
            if sides.count("from") == sides.count("to") == 1 and len(table.filled(row)) >= 3:
                return Layout(Records(table, row), sides.index("from"), sides.index("to"), True)
        names = [k for k, text in enumerate(texts) if fold(text) in index and not is_number(text)]
        if len(names) == 2 and any(map(is_amount, texts)):
            named[row] = names
    if len(named) <= len(index):
        return None
    first, (start, end) = next(iter(named.items()))
    has_header = first and not any(map(is_amount, table.filled(first - 1)))
    return Layout(Records(table, first - 1 if has_header else None), start, end, False)


def read(tables: Tables, layout: Layout, index: dict[str, int]) -> np.ndarray:
    records, n = layout.records, len(index)
    table, body, column = records.table, records.body, _cost_column(layout)
    start, end = (table.cells(body, [k]).configurations(index) for k in (layout.start, layout.end))
    pair = start * n + end
    counts = np.bincount(pair, minlength=n * n)

    def named(k: int) -> str:
        return f"from {tables.names[k // n]} to {tables.names[k % n]}"

    if counts.max() > 1:
        one, other = (table.line(body[k]) for k in np.flatnonzero(pair == counts.argmax())[:2])
        raise InputError(
            f"the pair {named(int(counts.argmax()))} is repeated, on {one} and {other}; keep one"
        )
    if counts.min() == 0:
        more = f", and {(counts == 0).sum() - 1} more" if (counts == 0).sum() > 1 else ""
        raise InputError(
            f"the pair {named(int(counts.argmin()))} is missing{more}; "
            "give each direction a row, and rebuilding a configuration too"
        )
    units = [k for k, label in enumerate(records.labels) if "currency" in words(label)]
    if units:
        require_one_currency(table.cells(body, sorted({column, *units})))
    matrix = np.empty((n, n))
    matrix[start, end] = to_amounts(table.cells(body, [column]))
    if not layout.is_labelled and (matrix != matrix.T).any():
        raise InputError(
            "ambiguous which column is from and which is to; head them 'from' and 'to'"
        )
    tables.note(
        column=records.title(column),
        direction=f"from column {records.title(layout.start)} to {records.title(layout.end)}",
    )
    tables.note_unused(records.titles_but({layout.start, layout.end, column, *units}))
    tables.note_rows(records.header, len(body))
    return matrix


def _cost_column(layout: Layout) -> int:
    records = layout.records
    rest = [k for k in range(records.table.width) if k not in (layout.start, layout.end)]
    named = [k for k in rest if _COSTS.intersection(words(records.labels[k]))]
    numeric = [
        k
        for k in named or rest
        if any(map(is_amount, records.table.cells(records.body, [k]).shapes))
        and (records.labels[k] or records.header is None)  # not pandas' index
    ]
    if len(numeric or named) != 1:
        raise InputError("ambiguous which column holds the costs; head one, and only one, 'cost'")
    return (numeric or named)[0]
