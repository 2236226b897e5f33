"""A table as trimmed text, whatever file it came from."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mtd_gym.utils import limits
from mtd_gym.utils.errors import InputError, brief, suggest
from mtd_gym.utils.fields import fold

_MASK = bytes.maketrans(b"0123456789\0", b"11111111110")
_SAMPLE = 50_000
NO_STORED_VALUE = "#FORMULA!"


def require_small(rows: int = 1, columns: int = 1, cells: int = 0) -> None:
    for count, limit, slack, what in (
        (rows, limits.VALUES, limits.TITLE_ROWS, "rows"),
        (columns, limits.COLUMNS, 0, "columns"),
        (cells or rows * columns, limits.CELLS, 0, "cells"),
    ):
        if count > limit + slack:
            raise InputError(f"it spans more than the limit of {limit:,} {what}; remove some")


def shape_of(text: str) -> str:
    """Each line with its digits as 1, but for a leading 0. Cells of one shape are of one kind."""
    marked = ("\n" + text).encode(errors="replace").replace(b"\n0", b"\n\0")
    return marked.translate(_MASK)[1:].decode()


@dataclass(frozen=True, eq=False)
class Table:
    """The rows that hold anything. `texts` is a two-dimensional array of strings."""

    texts: np.ndarray
    lines: np.ndarray
    widths: np.ndarray  # the number of cells that each row had in the file
    decimal: str | None
    delimiter: str = ""  # empty for a single column or a workbook
    encoding: str | None = None
    sheet: str | None = None
    quoted_blanks: Sequence[int] = ()  # lines that are just "", as pandas writes a missing value
    hidden: Sequence[int] = ()  # the lines that a workbook does not show
    number_formats: dict[int, set[str]] = field(default_factory=dict)  # their words, by column

    @classmethod
    def of(cls, texts: np.ndarray, lines: np.ndarray, widths: np.ndarray, **rest: Any) -> "Table":
        unsure = np.flatnonzero(texts[:, 0] == "")
        empty = unsure[(texts[unsure] == "").all(axis=1)]
        if len(empty) == len(texts):
            raise InputError("the file is empty")
        if len(empty):
            texts, lines, widths = (np.delete(a, empty, axis=0) for a in (texts, lines, widths))
        return cls(texts, lines, widths, **rest)

    def __len__(self) -> int:
        return len(self.texts)

    @property
    def width(self) -> int:
        return self.texts.shape[1]

    def filled(self, row: int) -> list[str]:
        return list(filter(None, self.texts[row].tolist()))

    def line(self, row: int) -> str:
        return f"{'line' if self.sheet is None else 'row'} {self.lines[row]}"

    def place(self, row: int, column: int) -> str:
        if self.sheet is None:
            return f"line {self.lines[row]}, column {column + 1}"
        letters, column = "", column + 1
        while column:
            column, letter = divmod(column - 1, 26)
            letters = chr(65 + letter) + letters
        return f"cell {letters}{self.lines[row]}"

    def cells(self, rows: range, columns: Sequence[int]) -> "Cells":
        block = self.texts[rows.start : rows.stop]
        texts = block[:, columns[0]] if len(columns) == 1 else block.take(columns, axis=1).ravel()
        return Cells(self, rows, columns, texts)


@dataclass(frozen=True, eq=False)
class Cells:
    """Some of a table's cells, row by row. However many they are, they have few shapes to judge."""

    table: Table
    rows: range
    columns: Sequence[int]
    texts: np.ndarray

    def __len__(self) -> int:
        return len(self.texts)

    def place(self, k: int) -> str:
        row, column = divmod(k, len(self.columns))
        return self.table.place(self.rows[row], self.columns[column])

    def quoted(self, k: int) -> str:
        """The cell and what the file has in it, to begin a message."""
        row, column = divmod(k, len(self.columns))
        text = self.table.texts[self.rows[row], self.columns[column]]
        if text == NO_STORED_VALUE:
            return f"{self.place(k)} is a formula with no stored value (open and save the workbook)"
        return f"{self.place(k)} is {brief(text) if text else 'empty'}"

    @cached_property
    def distinct(self) -> list[str]:
        return list(dict.fromkeys(self.texts.tolist()))

    @cached_property
    def _judged(self) -> list[str]:
        """The distinct texts, or all if a sample shows too few repeats to pay for finding them."""
        sample = self.texts[:_SAMPLE].tolist()
        return self.distinct if 2 * len(set(sample)) < len(sample) else self.texts.tolist()

    @cached_property
    def _shapes(self) -> list[str]:
        return shape_of("\n".join(self._judged)).split("\n")[: len(self)]

    @cached_property
    def shapes(self) -> set[str]:
        return set(self._shapes)

    def _spread(self, values: Iterable[Any], kind: type) -> np.ndarray:
        """From a value for each judged text to one for each cell."""
        if len(self._judged) < len(self):
            values = map(dict(zip(self._judged, values, strict=True)).get, self.texts.tolist())
        return np.fromiter(values, kind, len(self))

    def shaped(self, test: Callable[[str], object]) -> np.ndarray:
        """Whether each cell's shape passes the test."""
        passing = set(filter(test, self.shapes))
        if len(passing) in (0, len(self.shapes)):
            return np.full(len(self), bool(passing))
        return self._spread(map(passing.__contains__, self._shapes), bool)

    def mapped(self, function: Callable[[str], Any], kind: Any = object) -> np.ndarray:
        return self._spread(map(function, self._judged), kind)

    def rewritten(self, function: Callable[[str], str]) -> "Cells":
        return Cells(self.table, self.rows, self.columns, self.mapped(function))

    def configurations(self, index: dict[str, int], other_remedy: str = "") -> np.ndarray:
        """The one that each cell names. `index` has their folded names."""
        found = self.mapped(lambda text: index.get(fold(text), -1), int)
        if found.min() < 0:
            k = int(found.argmin())
            remedy = other_remedy + suggest(self.texts[k], index)
            raise InputError(f"{self.quoted(k)}, which names no configuration; {remedy}")
        return found
