"""CSV files as rows of trimmed cells."""

import csv
import io
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mtd_gym import fields, limits
from mtd_gym.errors import InputError, brief, located
from mtd_gym.files.numerals import Cell, is_number, to_numbers
from mtd_gym.files.text import decode, read_bytes

_DELIMITERS = ("\t", ";", "|", ",")  # the comma is last, since it may be a decimal mark


class Row(NamedTuple):
    line: int
    texts: list[str]

    @property
    def filled(self) -> list[str]:
        return [text for text in self.texts if text]

    def cell(self, column: int) -> Cell:
        return Cell(self.texts[column] if column < len(self.texts) else "", self.line, column + 1)


class Table(NamedTuple):
    rows: list[Row]
    delimiter: str  # empty for a single column
    decimal: str | None

    def numbers(self, cells: Sequence[Cell]) -> np.ndarray:
        return to_numbers(cells, self.delimiter, self.decimal)


class CsvFiles:
    """The CSV files of one scenario. Fields in a row that name one file share its parse."""

    def __init__(
        self,
        folder: Path,
        names: Sequence[str],
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        self.names = names
        self._folder, self._encoding = folder, encoding
        self._decimal = (
            decimal if decimal is None else fields.choice(decimal, "decimal", [".", ","])
        )
        self._last: tuple[tuple, Table] | None = None
        if encoding is not None:
            try:
                "a".encode(fields.text(encoding, "encoding"))
            except (LookupError, UnicodeError):
                raise InputError(f"encoding {brief(encoding)} is unknown; try cp1252") from None

    def read(
        self,
        name: str | os.PathLike,
        interpret: Callable[[Table], np.ndarray],
        labels: Sequence[str] = (),
        wide: bool = False,
    ) -> np.ndarray:
        """Interpret a file, which may hold `labels` as well as configuration names.

        A `wide` file is known to have several columns.
        """
        if not fields.text(os.fspath(name), "the path").strip():
            raise InputError("it is empty; give a list, or the path of a CSV file")
        path = self._folder / name
        if not os.path.exists(path):
            path = self._folder / os.fspath(name).replace("\\", "/")  # written on Windows
        key = path, wide, tuple(label for label in labels if not label.isascii())
        with located(path):
            if self._last is None or self._last[0] != key:
                data = read_bytes(path, limits.FILE_BYTES)
                text = decode(data, self._encoding, [*self.names, *labels])
                self._last = key, _parse(text, self._decimal, wide)
            return interpret(self._last[1])


def _parse(text: str, decimal: str | None, wide: bool) -> Table:
    if sum(text.count(mark) for mark in (*_DELIMITERS, "\n")) > 2 * limits.VALUES:
        raise InputError(f"the file has more than the limit of {limits.VALUES:,} values")
    declared = re.match(r'"?sep=(.)"?[^\S\n]*\n', text, re.IGNORECASE)  # Excel's own hint
    if declared:
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text, decimal, wide)
    rows = _rows(text, delimiter, strict=True)
    if not rows:
        raise InputError("the file is empty")
    return Table(rows, delimiter, decimal)


def _rows(text: str, delimiter: str, strict: bool = False) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\x1f", skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            texts = [cell.replace("\u200b", "").replace("\ufeff", "").strip() for cell in cells]
            if any(texts):
                rows.append(Row(line, texts))
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"line {line}: not valid CSV ({error}); check its quotes") from None
    # An unclosed quote swallows the rest of the file into one cell.
    if strict and rows and text.count('"') % 2 and "\n" in rows[-1].texts[-1]:
        raise InputError(f"line {rows[-1].line}: a quote is never closed; close or remove it")
    return rows


def _delimiter(text: str, decimal: str | None, wide: bool) -> str:
    """The mark that splits the most rows into a number and at least one more cell."""
    sample = text[:200_000]
    scores = {}
    for mark in _DELIMITERS:
        rows = _rows(sample, mark) if mark in sample else []
        scores[mark] = sum(len(row.texts) > 1 and any(map(is_number, row.texts)) for row in rows)
    best = max(scores, key=lambda mark: scores[mark])
    if not scores[best]:
        return ""
    if best != "," or wide:
        return best
    # Rows like 1,5 are two columns, or one with a decimal comma. A header tells which.
    lines = _rows(sample, "")
    first = next((k for k, row in enumerate(lines) if is_number(row.texts[0])), len(lines))
    if first == len(lines) or not all(is_number(row.texts[0]) for row in lines[first:]):
        return ","
    if first == 0:
        return "" if decimal == "," else ","
    return "" if len(_rows(sample, ",")[first - 1].texts) == 1 else ","
