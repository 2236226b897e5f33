"""Measured attack times from a log."""

from typing import NamedTuple

import numpy as np

from mtd_gym.files import headers
from mtd_gym.files.cells import Cells, Table
from mtd_gym.files.durations import NEEDS_UNIT, Times, read_unit, to_times
from mtd_gym.files.kinds import is_time
from mtd_gym.files.log import outcomes, summaries, unused
from mtd_gym.files.log.columns import Columns
from mtd_gym.files.log.spans import elapsed
from mtd_gym.files.numerals import checked, to_numbers
from mtd_gym.files.tables import Source, Tables
from mtd_gym.utils import limits
from mtd_gym.utils.errors import InputError
from mtd_gym.utils.fields import fold


class Keys(NamedTuple):
    """What a scenario says about a log. A time or a timestamp may lie in several columns."""

    column: tuple[str, ...] = ()
    start_column: tuple[str, ...] = ()
    end_column: tuple[str, ...] = ()
    name_column: str | None = None
    finished_column: str | None = None
    count_column: str | None = None
    observed_until: str | None = None
    unit: str | None = None
    ignore_columns: tuple[str, ...] = ()
    finished_values: tuple[str, ...] = ()
    unfinished_values: tuple[str, ...] = ()

    @property
    def labels(self) -> dict[str, tuple[str, ...]]:
        """The keys that name columns."""
        given = {
            key: each for key, each in self._asdict().items() if key.endswith("column") and each
        }
        return {key: (each,) if isinstance(each, str) else each for key, each in given.items()}


def read_log(tables: Tables, source: Source, keys: Keys, name: str) -> Times:
    """The times of `name`. With `name_column`, only the rows that name it count."""
    if bool(keys.start_column) != bool(keys.end_column) or (keys.column and keys.start_column):
        raise InputError("give either column, or both start_column and end_column")
    if keys.observed_until and not keys.end_column:
        raise InputError("observed_until stands for an empty end, so it needs end_column")
    if (keys.finished_values or keys.unfinished_values) and not keys.finished_column:
        raise InputError("finished_values and unfinished_values need finished_column")
    if keys.unit and keys.end_column:
        raise InputError("unit is that of plain numbers; leave it out beside start_column")
    labels = [label for several in keys.labels.values() for label in several]
    wide = len(labels) > len(keys.column[:1])
    with tables.opened(source, f"attack times of {name}", labels, wide) as table:
        if keys not in tables.memo:
            tables.memo[keys] = _Log(tables, table, keys, labels)
        return tables.memo[keys].times_of(name)


class _Log:
    """What does not depend on the configuration is worked out once."""

    def __init__(self, tables: Tables, table: Table, keys: Keys, labels: list[str]) -> None:
        self._tables, self._keys = tables, keys
        self._known = {name: k for k, name in enumerate(sorted(map(fold, tables.names)))}
        header = headers.labelled_header(table, labels[0]) if labels else None
        if header is None:
            header = headers.guessed_header(table, self._known)
        self._records = records = headers.Records(table, header)
        above = 0 if header is None else table.lines[header]
        if table.width == 1 and (blanks := [line for line in table.quoted_blanks if line > above]):
            raise InputError(f'line {blanks[0]} is "", an empty cell; enter its time, or remove it')
        if not records.body:
            raise InputError("the file has no attack times below its header; add at least one")
        self._columns = Columns(records, self._known, tables)
        self._parts = {
            key: [self._columns.find(label, key) for label in several]
            for key, several in keys.labels.items()
        }
        self._named = {key: parts[0] for key, parts in self._parts.items()}
        self._joined = {
            key: self._columns.joined(parts, with_units=key == "column")
            for key, parts in self._parts.items()
            if len(parts) > 1
        }
        self._ignored = {records.find(label, "ignore_columns") for label in keys.ignore_columns}
        self._read: dict[int, Times] = {}
        self._owners: np.ndarray | None = None  # the configuration of each row

    def times_of(self, name: str) -> Times:
        records, named = self._records, self._named
        column = named.get("column", named.get("end_column"))
        if column is None:
            column = self._columns.choose_times(name, {*named.values(), *self._ignored})
        used = {
            key.replace("_", " "): " and ".join(map(records.title, parts))
            for key, parts in self._parts.items()
        }
        self._tables.note(
            **used if "end_column" in named else {"column": records.title(column)} | used
        )
        taken = {column, *(k for parts in self._parts.values() for k in parts)}
        others = set(range(records.table.width)) - taken - self._ignored
        of_others = {k for k in others if fold(records.labels[k]) in self._known}
        rows = self._rows_of(name, column, others)
        if len(rows) > limits.VALUES:
            raise InputError(f"over the limit of {limits.VALUES:,} samples; thin them")
        if column not in self._read:
            self._read[column] = self._times(column)
            doubtful = [k for k in others - of_others if not self._columns.is_index(k)]
            unit = read_unit(self._keys.unit, "unit") if self._keys.unit else self._tables.unit
            unused.doubt_ignoring(self._columns, doubtful, named | {"column": column}, unit)
        values, unfinished = self._read[column]
        is_bare = named.keys() <= {"column"}
        summaries.check(self._columns, others, column, values, rows, is_bare)
        times = checked(self._cells("column", column), values, rows)
        if (k := named.get("finished_column")) is not None:
            listed = self._keys.finished_values, self._keys.unfinished_values
            marked, unfinished = unfinished, outcomes.unfinished(self._columns, k, *listed, rows)
            for row in rows[(marked & ~unfinished)[rows]][:1]:
                fault = "but its time is that of an unfinished attack; correct one"
                raise InputError(f"{self._columns[k].quoted(row)}, {fault}")
        why = "of others" if "name_column" in named else "below the column's end"
        self._tables.note_rows(records.header, len(rows), why)
        counts = self._counts(rows)
        found = Times(np.repeat(times, counts), np.repeat(unfinished[rows], counts))
        self._tables.note_finished(int((~found.unfinished).sum()), len(found.values))
        self._tables.note_unused(records.titles_but(taken | of_others))
        return found

    def _cells(self, key: str, first: int) -> Cells:
        return self._joined[key] if key in self._joined else self._columns[first]

    def _counts(self, rows: np.ndarray) -> np.ndarray | int:
        """How many attacks each row stands for."""
        if (k := self._named.get("count_column")) is None:
            return 1
        cells = self._columns[k]
        counts = checked(cells, to_numbers(cells), rows)
        for row in rows[counts % 1 != 0][:1]:
            raise InputError(f"{cells.quoted(row)}; give a whole number of attacks")
        if not 0 < counts.sum() <= limits.VALUES:
            raise InputError(
                f"count_column adds up to {counts.sum():g}; give 1 to {limits.VALUES:,}"
            )
        return counts.astype(int)

    def _times(self, column: int) -> Times:
        unit, keys = self._tables.unit, self._keys
        if unit is None and (keys.unit or keys.end_column or keys.column[1:]):
            raise InputError(f"these times have to be converted; {NEEDS_UNIT}")
        if "start_column" not in self._named:
            self._columns.doubt_meaning(column, has_unit=bool(keys.unit or keys.column[1:]))
            scale = read_unit(keys.unit, "unit") / unit if keys.unit and unit else 1.0
            return to_times(
                self._cells("column", column), unit, self._records.labels[column], scale
            )
        starts, ends = (
            self._cells(key, self._named[key]) for key in ("start_column", "end_column")
        )
        seconds, is_open = elapsed(starts, ends, keys.observed_until, self._tables.options)
        return Times(seconds / unit, is_open)

    def _rows_of(self, name: str, column: int, others: set[int]) -> np.ndarray:
        if "name_column" not in self._named:
            self._columns.refuse_pooling(others)
            return np.arange(self._length(column))
        if self._owners is None:
            cells = self._columns[self._named["name_column"]]
            self._owners = cells.configurations(self._known, "remove the row, or ")
        rows = np.flatnonzero(self._owners == self._known.get(fold(name), -1))
        if not len(rows):
            raise InputError(f"no row names {name!r}; add its attack times")
        return rows

    def _length(self, column: int) -> int:
        """Side by side, one configuration's column may end before the others."""
        records, cells = self._records, self._columns[column]
        length = len(cells)
        while length > 1 and not cells.texts[length - 1] and "end_column" not in self._named:
            if not all(map(is_time, records.table.filled(records.body[length - 1]))):
                break
            length -= 1
        if length < len(cells) and fold(records.labels[column]) not in self._known:
            self._tables.warn(f"{cells.quoted(length)}, so the rows from there on are left out")
        return length
