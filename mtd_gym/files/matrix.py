"""The migration matrix from a CSV file, with or without row and column names."""

import os
from collections.abc import Sequence

import numpy as np

from mtd_gym.errors import InputError, brief, suggest
from mtd_gym.fields import fold
from mtd_gym.files.numerals import Cell, is_number, is_value
from mtd_gym.files.tables import CsvFiles, Row, Table


def read_matrix(files: CsvFiles, path: str | os.PathLike) -> np.ndarray:
    return files.read(path, lambda table: _matrix(table, files.names), wide=len(files.names) > 1)


def _matrix(table: Table, names: Sequence[str]) -> np.ndarray:
    n, index = len(names), {fold(name): j for j, name in enumerate(names)}
    header, body = _split_header(table.rows, index)
    shape = f"give a {n} x {n} matrix, one row and one column for each configuration"
    if len(body) != n:
        lines = f" (lines {body[0].line} to {body[-1].line})" if body else ""
        raise InputError(f"wrong shape: {len(body)} rows of costs{lines}; {shape}")

    columns = sorted({k for row in body for k, text in enumerate(row.texts) if text})
    firsts = [row.cell(columns[0]) for row in body]
    named_rows = not any(is_value(cell.text) for cell in firsts) or (
        len(columns) == n + 1 and any(fold(cell.text) in index for cell in firsts)
    )
    columns = columns[named_rows:]
    if len(columns) != n:
        widest = max(body, key=lambda row: len(row.filled))
        raise InputError(f"wrong shape: {len(columns)} columns (see line {widest.line}); {shape}")

    row_order = _match(firsts, index) if named_rows else None
    column_order = None
    if header is not None:
        labels = [header.cell(k) for k, text in enumerate(header.texts) if text]
        if len(labels) not in (n, n + named_rows):
            raise InputError(f"wrong shape: line {header.line} has {len(labels)} names; {shape}")
        # R leaves out the corner cell, so its names stand one column to the left.
        aligned = all(header.cell(k).text for k in columns) or len(header.texts) > n
        column_order = _match([header.cell(k) for k in columns] if aligned else labels, index)
    # Names on one side only give the order of both.
    row_order = row_order or column_order or list(range(n))
    column_order = column_order or row_order

    matrix = np.empty((n, n))
    values = table.numbers([row.cell(k) for row in body for k in columns])
    matrix[np.ix_(row_order, column_order)] = values.reshape(n, n)
    return matrix


def _split_header(rows: list[Row], index: dict[str, int]) -> tuple[Row | None, list[Row]]:
    """Drop the titles, and part the column names, if there are any, from the costs."""
    n = len(index)

    def holds_costs(row: Row) -> bool:
        numbers = sum(map(is_number, row.filled))
        named = fold(row.filled[0]) in index
        return numbers >= n or (numbers > 0 and (named or is_value(row.filled[0])))

    def names_columns(row: Row) -> bool:
        return all(fold(text) in index for text in row.filled[-n:]) and len(row.filled) >= n

    if len(rows) > n and names_columns(rows[-n - 1]):
        titles = rows[: -n - 1]
        if all(sum(map(is_number, row.filled)) < max(n, 2) for row in titles):
            return rows[-n - 1], rows[-n:]
    start = next((k for k, row in enumerate(rows) if holds_costs(row)), len(rows))
    if start:
        above = rows[start - 1]
        if len(above.filled) >= max(n, 2) or any(fold(text) in index for text in above.filled):
            return above, rows[start:]
    return None, rows[start:]


def _match(labels: Sequence[Cell], index: dict[str, int]) -> list[int]:
    order: dict[int, Cell] = {}
    for cell in labels:
        j = index.get(fold(cell.text))
        if j is None:
            raise InputError(
                f"{cell} is {brief(cell.text)}, which names no configuration; "
                + suggest(cell.text, index)
            )
        if j in order:
            raise InputError(f"{cell}: duplicate name {cell.text!r}, also at {order[j]}; rename it")
        order[j] = cell
    return list(order)
