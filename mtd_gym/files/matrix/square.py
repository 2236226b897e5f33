"""Migration costs as a square, with or without row and column names.

Titles may stand above the square. If it has names, columns of notes may stand beside it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtd_gym.files.cells import Table
from mtd_gym.files.headers import top_rows
from mtd_gym.files.kinds import is_amount, is_meant_as_number
from mtd_gym.files.matrix.sides import OTHER_SIDE, side_named_by, side_of_rows
from mtd_gym.files.money import to_amounts
from mtd_gym.files.tables import TableOpener
from mtd_gym.utils.errors import InputError, brief, suggest
from mtd_gym.utils.fields import fold


class _SquareLayout(NamedTuple):
    """Where the parts of a square lie in its table."""

    header: int | None  # the row of column names
    body: range  # the n rows of costs
    name_column: int | None  # the column of row names
    cost_columns: list[int]
    note_columns: list[int]


class _MatrixDirection(NamedTuple):
    """Which way the migrations of a square go."""

    rows_are: str  # "from" or "to"
    reason: str  # how we know, for `mtd-gym check`


_DEFAULT_DIRECTION = _MatrixDirection("from", "the default")


def read(tables: TableOpener, table: Table, index_of: dict[str, int]) -> np.ndarray:
    """Read a square table into a matrix with shape (n, n), whose rows are from."""
    n = len(index_of)
    layout = _find_layout(table, index_of)
    row_order = None
    if layout.name_column is not None:
        name_cells = [(row, layout.name_column) for row in layout.body]
        row_order = _match_names(table, name_cells, index_of)
    column_order, corner = _read_header(table, layout, index_of)
    # Names on one side only give the order of both.
    if row_order is None:
        row_order = list(range(n)) if column_order is None else column_order
    if column_order is None:
        column_order = row_order

    costs = to_amounts(table.cells(layout.body, layout.cost_columns))
    matrix = np.empty((n, n))
    matrix[np.ix_(row_order, column_order)] = costs.reshape(n, n)

    rows_are, reason = _direction(table, layout, corner, matrix)
    columns_are = OTHER_SIDE[rows_are]
    tables.note(
        direction=f"the file's rows are {rows_are}, and its columns {columns_are} ({reason})"
    )
    if layout.note_columns:
        tables.note(ignored=", ".join(f"column {column + 1}" for column in layout.note_columns))
    tables.note_rows(layout.header, n, "above the costs")
    return matrix if rows_are == "from" else matrix.T.copy()


def _shape_remedy(n: int) -> str:
    return f"give a {n} x {n} matrix, one row and one column for each configuration"


def _pandas_labels(n: int) -> list[str]:
    """The labels that pandas gives to rows and columns with no names."""
    return [str(number) for number in range(n)]


def _find_layout(table: Table, index_of: dict[str, int]) -> _SquareLayout:
    """Find the costs and the names, and refuse a table whose costs are not n × n."""
    n = len(index_of)
    remedy = _shape_remedy(n)
    header, first_row = _find_header_and_first_row(table, index_of)
    body = range(first_row, len(table))
    if not body:
        raise InputError(
            f"no row holds costs, such as 12.5 or €12,50; {remedy}, or from, to and cost"
        )
    if len(body) != n:
        lines = f"{table.line(body[0])} to {table.lines[-1]}"
        raise InputError(f"wrong shape: {len(body)} rows of costs ({lines}); {remedy}")

    filled = [column for column in range(table.width) if any(table.texts[first_row:, column])]
    name_column = _find_name_column(table, header, body, filled, index_of)
    note_columns = [
        column
        for column in range(table.width)
        if column != name_column and _holds_notes(table, header, body, column, index_of)
    ]
    cost_columns = [column for column in filled if column != name_column]
    without_notes = [column for column in cost_columns if column not in note_columns]
    has_names = header is not None or name_column is not None
    if has_names and len(without_notes) >= n:
        cost_columns = without_notes
    else:  # what looked like notes may be costs that we cannot read
        note_columns = []
    if len(cost_columns) != n:
        widest = max(body, key=lambda row: len(table.filled(row)))
        raise InputError(
            f"wrong shape: {len(cost_columns)} columns (see {table.line(widest)}); {remedy}"
        )
    return _SquareLayout(header, body, name_column, cost_columns, note_columns)


def _find_header_and_first_row(table: Table, index_of: dict[str, int]) -> tuple[int | None, int]:
    """The row of column names, if there is one, and the first row of costs."""
    n = len(index_of)
    full_row = max(n, 2)  # the cells in a row of names or costs; one alone may be a title

    def count_amounts(row: int) -> int:
        return sum(map(is_amount, table.filled(row)))

    def count_names(row: int) -> int:
        return sum(fold(text) in index_of for text in table.filled(row))

    def holds_costs(row: int) -> bool:
        amounts = count_amounts(row)
        if amounts >= n:
            return True
        first_cell = table.filled(row)[0]
        return amounts > 0 and (fold(first_cell) in index_of or is_meant_as_number(first_cell))

    # Try the row above the last n first. That finds a header even if its names are numbers.
    expected_header = len(table) - n - 1
    if expected_header >= 0:
        labels = table.filled(expected_header)
        ends_with_names = len(labels) >= n and all(fold(text) in index_of for text in labels[-n:])
        if ends_with_names:
            if all(count_amounts(row) < full_row for row in range(expected_header)):
                return expected_header, expected_header + 1
        elif expected_header == 0 and labels == _pandas_labels(n):
            return 0, 1

    first_row = next(filter(holds_costs, top_rows(table)), len(table))
    if 0 < first_row < len(table):
        above = first_row - 1
        if len(table.filled(above)) >= full_row or count_names(above) > 0:
            return above, first_row
    # pandas puts the name of a pivot table's rows between its column names and its costs.
    for row in reversed(top_rows(table)[:first_row]):
        if count_names(row) >= full_row:
            return row, first_row
    return None, first_row


def _find_name_column(
    table: Table, header: int | None, body: range, filled: list[int], index_of: dict[str, int]
) -> int | None:
    """The column of row names, among the ``filled`` columns, or None."""
    n = len(index_of)
    block = table.texts[body.start :]

    def has_a_name(column: int) -> bool:
        return any(fold(text) in index_of for text in block[:, column])

    without_amounts = [column for column in filled if not any(map(is_amount, block[:, column]))]
    for column in without_amounts:
        if has_a_name(column):
            return column

    # The first column may still hold names: misspelt ones, or ones that are numbers.
    first = filled[0]
    texts = block[:, first].tolist()
    is_headed_by_name = header is not None and fold(table.texts[header, first]) in index_of
    is_costs_beside_notes = is_headed_by_name and len(filled) > n
    if not any(map(is_meant_as_number, texts)) and not is_costs_beside_notes:
        return first
    has_spare_column = len(filled) - len(without_amounts) > n
    is_pandas_index = header is not None and texts == _pandas_labels(n)
    if has_spare_column and (has_a_name(first) or is_pandas_index):
        return first
    return None


def _holds_notes(
    table: Table, header: int | None, body: range, column: int, index_of: dict[str, int]
) -> bool:
    """Whether a column holds text, and no configuration heads it."""
    label = "" if header is None else table.texts[header, column]
    if fold(label) in index_of:
        return False
    texts = list(filter(None, table.texts[body.start :, column]))
    if not label and not texts:
        return False
    if not any(map(is_amount, texts)):
        return True
    # Labelled notes may include numbers. Between commas, though, a number could be the half of a
    # cost that spilt over at its decimal comma.
    return bool(label) and table.delimiter != "," and not all(map(is_amount, texts))


def _read_header(
    table: Table, layout: _SquareLayout, index_of: dict[str, int]
) -> tuple[list[int] | None, str]:
    """The configuration of each column of costs (None with no header), and the corner cell."""
    header = layout.header
    if header is None:
        return None, ""
    n = len(index_of)
    labelled = [
        column
        for column in range(table.width)
        if table.texts[header, column] and column not in layout.note_columns
    ]
    most_labels = n if layout.name_column is None else n + 1
    if not n <= len(labelled) <= most_labels:
        raise InputError(
            f"wrong shape: {table.line(header)} has {len(labelled)} names; {_shape_remedy(n)}"
        )
    # R leaves out the corner cell, so its names stand one column to the left.
    is_aligned = all(table.texts[header, layout.cost_columns]) or table.widths[header] > n
    header_columns = layout.cost_columns if is_aligned else labelled
    order = _match_names(table, [(header, column) for column in header_columns], index_of)
    if is_aligned and layout.name_column is not None:
        return order, table.texts[header, layout.name_column]
    return order, ""


def _match_names(
    table: Table, positions: Sequence[tuple[int, int]], index_of: dict[str, int]
) -> list[int]:
    """The index of the configuration that is named at each (row, column). None may repeat."""
    n = len(index_of)
    labels = [table.texts[position] for position in positions]
    if labels == _pandas_labels(n) and index_of.keys().isdisjoint(labels):
        return list(range(n))
    place_of: dict[int, str] = {}
    for label, (row, column) in zip(labels, positions, strict=True):
        place = table.place(row, column)
        index = index_of.get(fold(label))
        if index is None:
            remedy = suggest(label, index_of)
            raise InputError(f"{place} is {brief(label)}, which names no configuration; {remedy}")
        if index in place_of:
            raise InputError(
                f"{place}: duplicate name {label!r}, also at {place_of[index]}; rename it"
            )
        place_of[index] = place
    return list(place_of)


def _direction(
    table: Table, layout: _SquareLayout, corner: str, matrix: np.ndarray
) -> _MatrixDirection:
    """Decide whether the rows are from or to.

    The evidence is a pivot table's labels, or else the corner cell (where the header meets the row
    names), or else a caption above the columns. With none of these, the rows are from.
    """
    header = layout.header
    row_above_costs = layout.body.start - 1
    if header is not None and layout.name_column is not None and row_above_costs > header:
        return _direction_of_pivot(corner, table.texts[row_above_costs, layout.name_column])
    if rows_are := side_of_rows(corner):
        return _MatrixDirection(rows_are, f"by the corner cell '{corner}'")
    if header is not None and header > 0:
        captions = set(table.texts[header - 1, layout.cost_columns]) - {""}
        if len(captions) == 1:
            caption = captions.pop()
            if columns_are := side_named_by(caption):
                reason = f"by {caption!r} above the columns"
                return _MatrixDirection(OTHER_SIDE[columns_are], reason)
    if side_named_by(corner) == "to" and (matrix != matrix.T).any():
        raise InputError(
            f"the corner cell is {corner!r}, which is ambiguous: it could speak of the rows or the "
            "columns; write 'from \\ to' if the rows are from, or 'to \\ from' if they are to"
        )
    return _DEFAULT_DIRECTION


def _direction_of_pivot(columns_label: str, rows_label: str) -> _MatrixDirection:
    """The direction of a pivot table, which has one label for its columns and one for its rows."""
    rows_are = side_named_by(rows_label)
    columns_are = side_named_by(columns_label)
    reason = f"by {rows_label!r} above the row names and {columns_label!r} beside the column names"
    if rows_are is not None and rows_are != columns_are:
        return _MatrixDirection(rows_are, reason)
    if rows_are is None and columns_are is not None:
        return _MatrixDirection(OTHER_SIDE[columns_are], reason)
    if by_corner := side_of_rows(columns_label):
        return _MatrixDirection(by_corner, f"by the corner cell '{columns_label}'")
    if rows_are is None:
        return _DEFAULT_DIRECTION
    raise InputError(
        f"the rows are named {rows_label!r} and the columns {columns_label!r}, so it is ambiguous "
        "which are from; name them 'from' and 'to'"
    )
