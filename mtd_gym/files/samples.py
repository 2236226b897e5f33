"""Measured attack times from one column of a CSV file."""

import os
import unicodedata
import warnings
from collections.abc import Sequence

import numpy as np

from mtd_gym.errors import InputError, suggest
from mtd_gym.fields import fold
from mtd_gym.files.numerals import is_number, is_value
from mtd_gym.files.tables import CsvFiles, Row, Table

_SUMMARIES = {"total", "grand total", "sum", "mean", "average", "median", "summe", "gesamt"}


def read_samples(
    files: CsvFiles,
    path: str | os.PathLike,
    name: str,
    column: str | None = None,
    name_column: str | None = None,
) -> np.ndarray:
    """The times of the configuration `name`. With `name_column`, only rows that name it count."""
    labels = [label for label in (column, name_column) if label]
    return files.read(
        path, lambda table: _samples(table, files.names, name, column, name_column), labels
    )


def _samples(
    table: Table, names: Sequence[str], name: str, column: str | None, name_column: str | None
) -> np.ndarray:
    known = {fold(entry) for entry in names}
    header, body = _split_header(table.rows, known, column or name_column)
    if not body:
        raise InputError("the file has no attack times; add at least one")
    if header is not None:
        for row in body:
            if any(row.texts[len(header.texts) :]):
                raise InputError(
                    f"line {row.line} has more cells than the header on line {header.line}; "
                    "quote numbers that have a decimal comma, or complete the header"
                )

    naming = None if name_column is None else _find(header, name_column, "name_column")
    times = _times_column(header, body, name, column, naming)
    if header is not None and column is None and fold(header.cell(times).text) not in known:
        _doubt_header(header, times, table.rows)
    if naming is not None:
        rows = _rows_of(name, body, naming, known)
    else:
        _refuse_pooling(header, body, known)
        _refuse_summary(body[-1], known)
        rows = list(body)
        # Side by side, one configuration's column may end before the others.
        while len(rows) > 1 and not rows[-1].cell(times).text:
            if not all(map(is_number, rows[-1].filled)):
                break
            rows.pop()
    # The whole column shows the decimal mark better than one configuration's rows do.
    lines = {row.line for row in rows}
    others = [row.cell(times) for row in body if row.line not in lines]
    evidence = [cell for cell in others if is_number(cell.text)]
    return table.numbers([row.cell(times) for row in rows] + evidence)[: len(rows)]


def _split_header(
    rows: list[Row], known: set[str], label: str | None
) -> tuple[Row | None, list[Row]]:
    if label is not None:
        labelled = [fold(label) in map(fold, row.filled) for row in rows[:100]] + [False]
        for k in range(len(labelled) - 1):
            if labelled[k] and not labelled[k + 1]:  # a title may repeat the column's name
                return rows[k], rows[k + 1 :]
    for k, row in enumerate(rows):
        others = [text for text in row.filled if fold(text) not in known]
        names_columns = len(row.filled) - len(others) > 1 and not any(map(is_value, others))
        is_record = len(row.filled) > 1 and fold(row.filled[0]) in known
        if not names_columns and (is_record or any(map(is_value, row.filled))):
            return rows[k - 1] if k else None, rows[k:]
    return rows[-1], []


def _doubt_header(header: Row, column: int, rows: list[Row]) -> None:
    """Without a column key the header is a guess, and a mistyped first time would pass for one."""
    cell, remedy = header.cell(column), "add a column key with the header's text"
    words = unicodedata.normalize("NFKC", cell.text).split()
    if any(map(is_value, words[:1] if len(words) > 2 else words)):
        raise InputError(
            f"{cell} is {cell.text!r}, which is ambiguous: it could be a header or a time; "
            f"retype it as a number, or {remedy}"
        )
    above = rows[max(rows.index(header) - 1, 0)]
    if above.line == header.line - 1 and len(above.cell(column).text.split()) == 1:
        warnings.warn(
            f"{cell} ({cell.text!r}) is read as the header of the attack times, and the line "
            f"above as a title; to confirm, {remedy}",
            stacklevel=2,
        )


def _find(header: Row | None, label: str, key: str) -> int:
    if header is None:
        raise InputError(f"{key} is {label!r}, but the file has no header; add one")
    matches = [k for k, text in enumerate(header.texts) if fold(text) == fold(label)]
    if not matches:
        raise InputError(
            f"{key} {label!r} is not in the header on line {header.line}; "
            + suggest(label, header.filled)
        )
    if len(matches) > 1:
        raise InputError(f"line {header.line} has the duplicate column {label!r}; rename one")
    return matches[0]


def _times_column(
    header: Row | None, body: list[Row], name: str, column: str | None, naming: int | None
) -> int:
    if column is not None:
        return _find(header, column, "column")
    if header is not None and fold(name) in map(fold, header.texts):
        return _find(header, name, "column")
    filled = {k for row in body for k, text in enumerate(row.texts) if text} - {naming}
    numeric = {k for k in filled if any(is_number(row.cell(k).text) for row in body)}
    if len(numeric or filled) == 1:
        only = min(numeric or filled)
        if len(filled) == 1 or not _numbers_the_rows(body, only):
            return only
    if header is None:
        raise InputError(
            f"line {body[0].line}: ambiguous, with several columns and no header; add a header "
            "and a column key, or csv: {decimal: ','} if these are decimal commas"
        )
    raise InputError(
        "ambiguous which column holds the times; add a column key, and "
        + suggest("", header.filled)
    )


def _numbers_the_rows(body: list[Row], column: int) -> bool:
    texts = [row.cell(column).text for row in body]
    return any(all(text == str(k) for k, text in enumerate(texts, first)) for first in (0, 1))


def _refuse_summary(last: Row, known: set[str]) -> None:
    if fold(last.filled[0]).rstrip(":") in _SUMMARIES - known:
        raise InputError(f"line {last.line} is a summary ({last.filled[0]}), not a time; remove it")


def _rows_of(name: str, body: list[Row], naming: int, known: set[str]) -> list[Row]:
    for row in body:
        cell = row.cell(naming)
        if fold(cell.text) not in known:
            raise InputError(
                f"{cell} is {cell.text!r}, which names no configuration; remove the row, or "
                + suggest(cell.text, sorted(known))
            )
    rows = [row for row in body if fold(row.cell(naming).text) == fold(name)]
    if not rows:
        raise InputError(f"no row names {name!r}; add its attack times")
    return rows


def _refuse_pooling(header: Row | None, body: list[Row], known: set[str]) -> None:
    seen: dict[int, str] = {}
    for row in body:
        for k, text in enumerate(row.texts):
            is_name = fold(text) in known and not is_number(text)
            if is_name and seen.setdefault(k, fold(text)) != fold(text):
                label = header.cell(k).text if header else "the header of that column"
                raise InputError(
                    f"column {k + 1} names several configurations, whose times would be pooled; "
                    f"add name_column: {label}"
                )
