"""Migration costs in long form: the columns from, to and cost, in any order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtd_gym.files.cells import Table
from mtd_gym.files.headers import Records, top_rows
from mtd_gym.files.kinds import is_amount, words
from mtd_gym.files.matrix.sides import side_named_by
from mtd_gym.files.money import require_one_currency, to_amounts
from mtd_gym.files.numerals import is_number
from mtd_gym.files.tables import TableOpener
from mtd_gym.utils.errors import InputError
from mtd_gym.utils.fields import fold

_COST_WORDS = {"cost", "costs", "price", "amount", "kosten", "coût", "coste", "costo"}
_LEAST_COLUMNS = 3
_MOST_COLUMNS = 50


class LongFormLayout(NamedTuple):
    """Where the parts of a table in long form lie.

    Attributes:
        records: The header and the rows.
        from_column: The column of the configurations that migrations leave.
        to_column: The column of the configurations that migrations go to.
        is_labelled: Whether the header says which is which. If not, the left one is taken as from.
    """

    records: Records
    from_column: int
    to_column: int
    is_labelled: bool


def find_layout(table: Table, index_of: dict[str, int]) -> LongFormLayout | None:
    """Recognise the long form, or return None.

    The long form shows by a header with from and to. Failing that, it has more rows with two names
    and an amount than a square has rows.
    """
    if not _LEAST_COLUMNS <= table.width <= _MOST_COLUMNS:
        return None
    name_columns_by_row: dict[int, list[int]] = {}
    for row in top_rows(table):
        texts = table.texts[row].tolist()
        may_be_header = not name_columns_by_row and row + 1 < len(table)
        if may_be_header and len(table.filled(row)) >= _LEAST_COLUMNS:
            sides = [None if fold(text) in index_of else side_named_by(text) for text in texts]
            if sides.count("from") == 1 and sides.count("to") == 1:
                return LongFormLayout(
                    Records(table, row), sides.index("from"), sides.index("to"), is_labelled=True
                )
        name_columns = [
            column
            for column, text in enumerate(texts)
            if fold(text) in index_of and not is_number(text)
        ]
        if len(name_columns) == 2 and any(map(is_amount, texts)):
            name_columns_by_row[row] = name_columns
    if len(name_columns_by_row) <= len(index_of):
        return None
    first_row = min(name_columns_by_row)
    left, right = name_columns_by_row[first_row]
    has_header = first_row > 0 and not any(map(is_amount, table.filled(first_row - 1)))
    records = Records(table, first_row - 1 if has_header else None)
    return LongFormLayout(records, left, right, is_labelled=False)


def read(tables: TableOpener, layout: LongFormLayout, index_of: dict[str, int]) -> np.ndarray:
    """Read a table in long form into a matrix with shape (n, n), whose rows are from."""
    records = layout.records
    table, body = records.table, records.body
    n = len(index_of)
    cost_column = _cost_column(layout)
    origins = table.cells(body, [layout.from_column]).configurations(index_of)
    destinations = table.cells(body, [layout.to_column]).configurations(index_of)
    _require_each_pair_once(records, origins * n + destinations, tables.names)
    currency_columns = [
        column for column, label in enumerate(records.labels) if "currency" in words(label)
    ]
    if currency_columns:
        require_one_currency(table.cells(body, sorted({cost_column, *currency_columns})))

    matrix = np.empty((n, n))
    matrix[origins, destinations] = to_amounts(table.cells(body, [cost_column]))
    if not layout.is_labelled and (matrix != matrix.T).any():
        raise InputError(
            "ambiguous which column is from and which is to; head them 'from' and 'to'"
        )
    from_title = records.title(layout.from_column)
    to_title = records.title(layout.to_column)
    tables.note(
        column=records.title(cost_column), direction=f"from column {from_title} to {to_title}"
    )
    used = {layout.from_column, layout.to_column, cost_column, *currency_columns}
    tables.note_unused(records.titles_but(used))
    tables.note_rows(records.header, len(body))
    return matrix


def _require_each_pair_once(records: Records, pairs: np.ndarray, names: Sequence[str]) -> None:
    """Refuse a repeated or missing pair. ``pairs`` has from × n + to for each record."""
    n = len(names)
    counts = np.bincount(pairs, minlength=n * n)

    def describe(pair: int) -> str:
        origin, destination = divmod(pair, n)
        return f"the pair from {names[origin]} to {names[destination]}"

    if counts.max() > 1:
        repeated = int(counts.argmax())
        rows = np.flatnonzero(pairs == repeated)
        first, second = (records.table.line(records.body[row]) for row in rows[:2])
        raise InputError(f"{describe(repeated)} is repeated, on {first} and {second}; keep one")
    missing = np.flatnonzero(counts == 0)
    if len(missing) > 0:
        more = f", and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise InputError(
            f"{describe(int(missing[0]))} is missing{more}; "
            "give each direction a row, and rebuilding a configuration too"
        )


def _cost_column(layout: LongFormLayout) -> int:
    """The only column of amounts, among those with a header such as "cost" if there are any."""
    records = layout.records

    def holds_amounts(column: int) -> bool:
        is_pandas_index = records.header is not None and not records.labels[column]
        if is_pandas_index:
            return False
        return any(map(is_amount, records.table.cells(records.body, [column]).shapes))

    name_columns = (layout.from_column, layout.to_column)
    others = [column for column in range(records.table.width) if column not in name_columns]
    headed_as_costs = [
        column for column in others if _COST_WORDS.intersection(words(records.labels[column]))
    ]
    candidates = list(filter(holds_amounts, headed_as_costs if headed_as_costs else others))
    if not candidates:
        candidates = headed_as_costs  # a later error names a cell that we cannot read
    if len(candidates) != 1:
        raise InputError("ambiguous which column holds the costs; head one, and only one, 'cost'")
    return candidates[0]
