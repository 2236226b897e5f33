"""Opening the tables that a scenario names, and recording how each was read."""

import json
import os
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mtd_gym.files import delimited
from mtd_gym.files.cells import Table
from mtd_gym.files.text import decode, is_workbook, read_bytes
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, brief, warn

# The values of ``csv.date_order``, and the layout that `timestamps.parse` takes for each.
DATE_ORDERS = {"day-first": "dmy", "month-first": "mdy"}
SEE_CHECK = " ('mtd-gym check' shows how a scenario's files are read)"

_MARKUP_STARTS = ("<?xml", "<html", "<!doctype", "<table")
_MARKUP_SEARCH_CHARACTERS = 200


class TableSource(NamedTuple):
    """Where a table lies.

    Attributes:
        path: The file, as the scenario gives it. A relative path starts in the scenario's folder.
        sheet: The name of a workbook's sheet, if the scenario gives one.
    """

    path: str | os.PathLike
    sheet: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, object], key: str) -> "TableSource":
        """Read a scenario's mapping that has a path under ``key``, and perhaps a ``sheet``."""
        path = given[key]
        if not isinstance(path, os.PathLike):
            path = fields.text(path, key)
        sheet = given.get("sheet")
        if sheet is None:
            return cls(path)
        if isinstance(sheet, int):  # a name such as 2026
            sheet = str(sheet)
        return cls(path, fields.name(sheet, "sheet"))

    @classmethod
    def named_by(cls, value: object) -> "TableSource | None":
        """Read a field that is a path, or has the keys ``file`` and ``sheet``. Others give None."""
        if isinstance(value, Mapping):
            return cls.of(fields.mapping(value, ["file"], ["sheet"]), "file")
        if isinstance(value, str | os.PathLike):
            return cls(value)
        return None


@dataclass
class TableUse:
    """A record of one use of a table, which ``mtd-gym check`` prints.

    Attributes:
        path: The file.
        purpose: What was read from it, such as "migration costs".
        table: Its cells, or None if it could not be parsed.
        facts: What the reader decided, such as {"header": "line 3"}.
        unused: The titles of the columns that were not used. None for a square matrix.
        finished: For a log, the number of attacks that finished, and the number of all attacks.
    """

    path: Path
    purpose: str
    table: Table | None = None
    facts: dict[str, str] = field(default_factory=dict)
    unused: list[str] | None = None
    finished: tuple[int, int] | None = None


@dataclass
class LoadReport:
    """What was learnt in loading a scenario's file that the `Scenario` does not keep.

    The command line passes in an empty one, which is filled in as the file is read.

    Attributes:
        readings: One entry for each use of a table.
        unit: The seconds in the scenario's unit of time, if it names one.
    """

    readings: list[TableUse] = field(default_factory=list)
    unit: float | None = None


@dataclass
class TableOptions:
    """The keys under ``csv`` in a scenario. Whatever is None is inferred from each file.

    Attributes:
        decimal: The decimal mark, "." or ",".
        encoding: The name of a text encoding.
        date_order: A key of `DATE_ORDERS`.
        separator: The mark between cells.
        timestamp_format: A format of ``datetime.strptime``.
    """

    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    separator: str | None = None
    timestamp_format: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            fields.choice(self.decimal, "decimal", (".", ","))
        if self.date_order is not None:
            fields.choice(self.date_order, "date_order", DATE_ORDERS)
        if self.separator is not None and not re.fullmatch(r'[^\w\n"]', str(self.separator)):
            raise InputError(f"separator is {brief(self.separator)}; give one mark, such as ';'")
        if self.timestamp_format is not None and "%" not in str(self.timestamp_format):
            raise InputError("timestamp_format has no codes; write it like '%y/%m/%d %H:%M'")
        if self.encoding is not None:
            try:
                "a".encode(fields.text(self.encoding, "encoding"))
            except (LookupError, UnicodeError):
                raise InputError(
                    f"encoding {brief(self.encoding)} is unknown; try cp1252"
                ) from None


class TableOpener:
    """Opens the tables of one scenario, and collects the notes and warnings of their readers.

    The ``note`` methods and `warn` refer to the table that was opened last.

    Args:
        folder: Where relative paths start.
        names: The names of the scenario's configurations.
        options: The scenario's ``csv`` keys.
        unit: The seconds in the scenario's unit of time, if it names one.
        readings: A list that gains a `TableUse` each time that a table is opened, or None.

    Attributes:
        cache: Room for what a reader has worked out from the open table. It is emptied when
            another table is parsed.
    """

    def __init__(
        self,
        folder: Path,
        names: Sequence[str],
        options: TableOptions,
        unit: float | None,
        readings: list[TableUse] | None,
    ) -> None:
        self.names = names
        self.options = options
        self.unit = unit
        self.cache: dict[Hashable, object] = {}
        self._folder = folder
        self._uses = readings
        self._current_use: TableUse  # of the table that was opened last; `opened` sets it
        self._last_table: Table | None = None
        self._last_parse_key: Hashable = None
        self._warnings_given: set[str] = set()

    @contextmanager
    def opened(
        self, source: TableSource, purpose: str, labels: Sequence[str] = (), wide: bool = False
    ) -> Iterator[Table]:
        """Parse a table and yield it. An `InputError` in the ``with`` block gains the file's name.

        Consecutive fields that name the same table share one parse.

        Args:
            source: The file and the sheet.
            purpose: What is read from the table, for ``mtd-gym check``.
            labels: Texts that the table may hold besides the names of the configurations. Both
                help to recognise a legacy encoding.
            wide: Whether the table is known to have several columns.
        """
        path = self._resolve(source)
        self._current_use = TableUse(path, purpose)
        if self._uses is not None:
            self._uses.append(self._current_use)
        # ASCII labels look the same in every code page, so they cannot change the parse.
        non_ascii_labels = tuple(label for label in labels if not label.isascii())
        parse_key = path, source.sheet, wide, non_ascii_labels
        try:
            if self._last_table is None or parse_key != self._last_parse_key:
                self._last_table = self._parse(path, source.sheet, labels, wide)
                self._last_parse_key = parse_key
                self.cache = {}
            self._current_use.table = self._last_table
            self._warn_of_hidden_rows(self._last_table)
            yield self._last_table
        except InputError as error:
            raise InputError(self._with_file_name(str(error))) from None

    def note(self, **facts: str) -> None:
        """Record how the table was read. ``mtd-gym check`` prints each fact as "name: text"."""
        self._current_use.facts.update(facts)

    def note_unused(self, titles: list[str]) -> None:
        """Record the titles of the columns that were not used."""
        self._current_use.unused = titles
        self._current_use.facts["columns not used"] = ", ".join(titles) or "none"

    def note_finished(self, finished: int, count: int) -> None:
        """Record that ``finished`` of a log's ``count`` attacks finished."""
        self._current_use.finished = finished, count
        self.note(finished=f"{finished:,} of {count:,} attacks")

    def note_rows(self, header: int | None, used: int, why_skipped: str = "") -> None:
        """Record where the header is, and how many rows were used and skipped.

        Args:
            header: The row of the header, or None.
            used: The number of rows that were used.
            why_skipped: Why other rows below the header were left out. It follows their number,
                as in "2 above the costs".
        """
        table = self._current_use.table
        assert table is not None
        if header is None:
            self.note(header="none")
            rows_above, rows_below = 0, len(table)
        else:
            self.note(header=table.line(header))
            rows_above, rows_below = header, len(table) - header - 1
        skipped = {
            "above the header": rows_above,
            why_skipped: rows_below - used,
            "empty": table.lines[-1] - len(table),
        }
        reasons = ", ".join(f"{count:,} {why}" for why, count in skipped.items() if count)
        self.note(rows=f"{used:,} used; skipped: {reasons}" if reasons else f"{used:,} used")

    def warn(self, message: str) -> None:
        """Issue a warning that names the file, unless this scenario has had the same one."""
        message = self._with_file_name(message)
        if message not in self._warnings_given:
            self._warnings_given.add(message)
            warn(message)

    def _resolve(self, source: TableSource) -> Path:
        name = os.fspath(source.path)
        if not fields.text(name, "the path").strip():
            raise InputError("it is empty; give a list, or the path of a table")
        path = self._folder / name
        if os.path.exists(path):
            return path
        return self._folder / name.replace("\\", "/")  # it may have been written on Windows

    def _warn_of_hidden_rows(self, table: Table) -> None:
        if not table.hidden:
            return
        hidden = np.intersect1d(table.lines, table.hidden)  # empty rows do not matter
        if len(hidden) > 0:
            more = f" (and {len(hidden) - 1:,} more)" if len(hidden) > 1 else ""
            self.warn(
                f"row {hidden[0]}{more} is hidden or filtered out, but counts like the others; "
                "show such rows to confirm that, or delete them"
            )

    def _with_file_name(self, message: str) -> str:
        table = self._current_use.table
        sheet = f"sheet {table.sheet}: " if table is not None and table.sheet else ""
        return f"{self._current_use.path}: {sheet}{message}{SEE_CHECK}"

    def _parse(self, path: Path, sheet: str | None, labels: Sequence[str], wide: bool) -> Table:
        data = read_bytes(path, limits.FILE_BYTES)
        if is_workbook(data):
            from mtd_gym.files import workbooks  # only now, since it imports calamine

            return workbooks.parse(data, sheet, self.options.decimal)
        if sheet is not None:
            raise InputError("sheet is given, but this is text and no workbook; remove that key")
        text, encoding = decode(data, self.options.encoding, [*self.names, *labels])
        if text[:_MARKUP_SEARCH_CHARACTERS].lstrip().lower().startswith(_MARKUP_STARTS):
            raise InputError("this is a web page or XML; open it, and save it as xlsx or CSV")
        if _is_json(text):
            raise InputError(
                "this is JSON, not a table; convert it to CSV, with one row for each record"
            )
        return delimited.parse(text, encoding, self.options.decimal, self.options.separator, wide)


def _is_json(text: str) -> bool:
    """Whether a text begins with a JSON object or list that has its lines to itself."""
    text = text.lstrip()
    if not text.startswith(("{", "[")):
        return False
    try:
        value, end = json.JSONDecoder().raw_decode(text)
    except (ValueError, RecursionError):
        return False
    rest_of_line = text[end:].partition("\n")[0]
    return value != [] and not rest_of_line.strip(" ,")
