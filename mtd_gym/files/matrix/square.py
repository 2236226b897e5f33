"""A square matrix, with or without row and column names."""

from collections.abc import Sequence

import numpy as np

from mtd_gym.files.cells import Table
from mtd_gym.files.headers import top_rows
from mtd_gym.files.kinds import is_amount, is_value
from mtd_gym.files.matrix.sides import OTHER, side, side_of_rows
from mtd_gym.files.money import to_amounts
from mtd_gym.files.tables import Tables
from mtd_gym.utils.errors import InputError, brief, suggest
from mtd_gym.utils.fields import fold


def read(tables: Tables, table: Table, index: dict[str, int]) -> np.ndarray:
    n = len(index)
    header, first = _split(table, index)
    body = range(first, len(table))
    shape = f"give a {n} x {n} matrix, one row and one column for each configuration"
    if not body:
        raise InputError(
            f"no row holds costs, such as 12.5 or €12,50; {shape}, or from, to and cost"
        )
    if len(body) != n:
        lines = f"{table.line(body[0])} to {table.lines[-1]}"
        raise InputError(f"wrong shape: {len(body)} rows of costs ({lines}); {shape}")

    naming, columns, notes = _columns(table, header, body, index)
    if len(columns) != n:
        widest = max(body, key=lambda row: len(table.filled(row)))
        raise InputError(f"wrong shape: {len(columns)} columns (see {table.line(widest)}); {shape}")
    row_order = None if naming is None else _match(table, [(row, naming) for row in body], index)
    column_order, corner = None, ""
    if header is not None:
        labelled = [k for k in range(table.width) if table.texts[header, k] and k not in notes]
        if len(labelled) not in (n, n + (naming is not None)):
            raise InputError(
                f"wrong shape: {table.line(header)} has {len(labelled)} names; {shape}"
            )
        # R leaves out the corner cell, so its names stand one column to the left.
        aligned = all(table.texts[header, columns]) or table.widths[header] > n
        column_order = _match(
            table, [(header, k) for k in (columns if aligned else labelled)], index
        )
        corner = table.texts[header, naming] if aligned and naming is not None else ""
    # Names on one side only give the order of both.
    row_order = row_order or column_order or list(range(n))
    matrix = np.empty((n, n))
    costs = to_amounts(table.cells(body, columns))
    matrix[np.ix_(row_order, column_order or row_order)] = costs.reshape(n, n)

    if header is not None and naming is not None and first > header + 1:
        rows_are, reason = _direction_of_a_pivot(corner, table.texts[first - 1, naming])
    else:
        is_symmetric = bool((matrix == matrix.T).all())
        rows_are, reason = _direction(table, header, corner, columns, is_symmetric)
    tables.note(
        direction=f"the file's rows are {rows_are}, and its columns {OTHER[rows_are]} ({reason})"
    )
    if notes:
        tables.note(ignored=", ".join(f"column {k + 1}" for k in notes))
    tables.note_rows(header, n, "above the costs")
    return matrix if rows_are == "from" else matrix.T.copy()


def _split(table: Table, index: dict[str, int]) -> tuple[int | None, int]:
    """The row of column names, if there is one, and the first row of costs. Titles lie above."""
    n, last_header = len(index), len(table) - len(index) - 1

    def amounts(row: int) -> int:
        return sum(map(is_amount, table.filled(row)))

    def holds_costs(row: int) -> bool:
        first, count = table.filled(row)[0], amounts(row)
        return count >= n or (count > 0 and (fold(first) in index or is_value(first)))

    if last_header >= 0:
        labels = table.filled(last_header)
        if len(labels) >= n and all(fold(text) in index for text in labels[-n:]):
            if all(amounts(row) < max(n, 2) for row in range(last_header)):
                return last_header, last_header + 1
        elif last_header == 0 and labels == _numbering(n):
            return 0, 1
    first = next(filter(holds_costs, top_rows(table)), len(table))
    if 0 < first < len(table):
        above = table.filled(first - 1)
        if len(above) >= max(n, 2) or any(fold(text) in index for text in above):
            return first - 1, first
    # pandas puts the name of a pivot table's rows between its column names and its costs.
    for row in reversed(range(min(first, len(top_rows(table))))):
        if sum(fold(text) in index for text in table.filled(row)) >= max(n, 2):
            return row, first
    return None, first


def _numbering(n: int) -> list[str]:
    """The labels that pandas gives to rows and columns with no names."""
    return [str(k) for k in range(n)]


def _columns(
    table: Table, header: int | None, body: range, index: dict[str, int]
) -> tuple[int | None, list[int], list[int]]:
    """The column of row names, those of costs, and those of notes."""
    block, n = table.texts[body.start :], len(index)
    columns = [k for k in range(table.width) if any(block[:, k])]
    wordy = [k for k in columns if not any(map(is_amount, block[:, k]))]
    naming = next((k for k in wordy if any(fold(text) in index for text in block[:, k])), None)
    if naming is None:
        firsts = block[:, columns[0]].tolist()
        spare = len(columns) - len(wordy) > n
        is_named = any(fold(text) in index for text in firsts) or (
            header is not None and firsts == _numbering(n)
        )
        heads_costs = header is not None and fold(table.texts[header, columns[0]]) in index
        is_note = heads_costs and len(columns) > n
        if (not any(map(is_value, firsts)) and not is_note) or (spare and is_named):
            naming = columns[0]
    rest = [k for k in columns if k != naming]
    notes = _notes(table, header, body, [k for k in range(table.width) if k != naming], index)
    costs = [k for k in rest if k not in notes]
    is_named = header is not None or naming is not None
    return (naming, costs, notes) if is_named and len(costs) >= n else (naming, rest, [])


def _notes(
    table: Table, header: int | None, body: range, columns: list[int], index: dict[str, int]
) -> list[int]:
    """Columns of text that no configuration heads. Between commas, a number could be a spill."""
    notes = []
    for k in columns:
        label = "" if header is None else table.texts[header, k]
        if fold(label) not in index:
            texts = list(filter(None, table.texts[body.start :, k]))
            is_lenient = label and table.delimiter != "," and not all(map(is_amount, texts))
            if (label or texts) and (is_lenient or not any(map(is_amount, texts))):
                notes.append(k)
    return notes


def _match(table: Table, places: Sequence[tuple[int, int]], index: dict[str, int]) -> list[int]:
    labels = [table.texts[place] for place in places]
    if labels == _numbering(len(index)) and not index.keys() & set(labels):
        return list(range(len(index)))
    order: dict[int, str] = {}
    for label, place in zip(labels, (table.place(*place) for place in places), strict=True):
        j = index.get(fold(label))
        if j is None:
            raise InputError(
                f"{place} is {brief(label)}, which names no configuration; {suggest(label, index)}"
            )
        if j in order:
            raise InputError(f"{place}: duplicate name {label!r}, also at {order[j]}; rename it")
        order[j] = place
    return list(order)


def _direction(
    table: Table, header: int | None, corner: str, columns: list[int], is_symmetric: bool
) -> tuple[str, str]:
    """Whether the rows are from or to, and how we know."""
    if rows_are := side_of_rows(corner):
        return rows_are, f"by the corner cell '{corner}'"
    above = [text for text in table.texts[header - 1, columns] if text] if header else []
    if len(set(above)) == 1 and (columns_are := side(above[0])):
        return OTHER[columns_are], f"by {above[0]!r} above the columns"
    if side(corner) == "to" and not is_symmetric:
        raise InputError(
            f"the corner cell is {corner!r}, which is ambiguous: it could speak of the rows or the "
            "columns; write 'from \\ to' if the rows are from, or 'to \\ from' if they are to"
        )
    return "from", "the default"


def _direction_of_a_pivot(of_columns: str, of_rows: str) -> tuple[str, str]:
    """There each side has a name of its own."""
    rows_are, columns_are = side(of_rows), side(of_columns)
    if rows_are != columns_are:
        reason = f"by {of_rows!r} above the row names and {of_columns!r} beside the column names"
        return rows_are or OTHER[columns_are or ""], reason
    if by_corner := side_of_rows(of_columns):
        return by_corner, f"by the corner cell '{of_columns}'"
    if rows_are is None:
        return "from", "the default"
    raise InputError(
        f"the rows are named {of_rows!r} and the columns {of_columns!r}, so it is ambiguous which "
        "are from; name them 'from' and 'to'"
    )
