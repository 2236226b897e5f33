"""The tables of one scenario: opening them, and keeping an account of how they were read."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtd_gym.files import delimited
from mtd_gym.files.cells import Table
from mtd_gym.files.text import decode, is_workbook, read_bytes
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, brief, warn

DATE_ORDERS = {"day-first": "dmy", "month-first": "mdy"}
SEE_CHECK = " ('mtd-gym check' shows how a scenario's files are read)"


class Source(NamedTuple):
    path: str | os.PathLike
    sheet: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any], key: str) -> "Source":
        sheet = given.get("sheet")
        sheet = str(sheet) if isinstance(sheet, int) else sheet
        path = given[key] if isinstance(given[key], os.PathLike) else fields.text(given[key], key)
        return cls(path, None if sheet is None else fields.name(sheet, "sheet"))

    @classmethod
    def named_by(cls, value: Any) -> "Source | None":
        """A field that is a path, or has the keys `file` and `sheet`."""
        if isinstance(value, Mapping):
            return cls.of(fields.mapping(value, ["file"], ["sheet"]), "file")
        return cls(value) if isinstance(value, str | os.PathLike) else None


@dataclass
class Reading:
    """One use of a table, for `mtd-gym check`."""

    path: Path
    purpose: str
    table: Table | None = None
    facts: dict[str, str] = field(default_factory=dict)
    unused: list[str] | None = None  # the titles of those columns of a list of records
    finished: tuple[int, int] | None = None  # so many of a log's attacks, of so many


@dataclass
class Account:
    """What a scenario's file says that its record does not keep."""

    readings: list[Reading] = field(default_factory=list)
    unit: float | None = None  # the seconds in its unit of time


@dataclass
class TableOptions:
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    separator: str | None = None
    timestamp_format: str | None = None

    def __post_init__(self) -> None:
        for key, choices in (("decimal", (".", ",")), ("date_order", DATE_ORDERS)):
            if getattr(self, key) is not None:
                fields.choice(getattr(self, key), key, choices)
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


def _is_json(text: str) -> bool:
    """Whether it begins with an object or a list that fills its lines."""
    if not (text := text.lstrip()).startswith(("{", "[")):
        return False
    try:
        value, end = json.JSONDecoder().raw_decode(text)
    except (ValueError, RecursionError):
        return False
    return value != [] and not text[end:].partition("\n")[0].strip(" ,")


class Tables:
    """`unit` is the seconds in the scenario's unit of time, if it names one."""

    def __init__(
        self,
        folder: Path,
        names: Sequence[str],
        options: TableOptions,
        unit: float | None,
        readings: list[Reading] | None,
    ) -> None:
        self.names, self.options, self.unit = names, options, unit
        self.memo: dict[Any, Any] = {}  # for what is worked out from the open table
        self._folder, self._readings = folder, readings
        self._last: tuple[tuple, Table] | None = None
        self._warned: set[str] = set()

    @contextmanager
    def opened(
        self, source: Source, purpose: str, labels: Sequence[str] = (), wide: bool = False
    ) -> Iterator[Table]:
        """Fields in a row that name one table share its parse. Errors inside name the file.

        The table may hold `labels` beside configuration names. If `wide`, it has several columns.
        """
        name = os.fspath(source.path)
        if not fields.text(name, "the path").strip():
            raise InputError("it is empty; give a list, or the path of a table")
        path = self._folder / name
        if not os.path.exists(path):
            path = self._folder / name.replace("\\", "/")  # written on Windows
        self._reading = Reading(path, purpose)
        if self._readings is not None:
            self._readings.append(self._reading)
        key = path, source.sheet, wide, tuple(label for label in labels if not label.isascii())
        try:
            if self._last is None or self._last[0] != key:
                self._last, self.memo = (key, self._parse(path, source.sheet, labels, wide)), {}
            self._reading.table = self._last[1]
            self._doubt_hidden_rows(self._last[1])
            yield self._last[1]
        except InputError as error:
            raise InputError(self._placed(str(error))) from None

    def note(self, **facts: str) -> None:
        self._reading.facts.update(facts)

    def note_unused(self, titles: list[str]) -> None:
        self._reading.unused = titles
        self.note(**{"columns not used": ", ".join(titles) or "none"})

    def note_finished(self, finished: int, count: int) -> None:
        self._reading.finished = finished, count
        self.note(finished=f"{finished:,} of {count:,} attacks")

    def note_rows(self, header: int | None, used: int, unused: str = "") -> None:
        """`unused` says why rows below the header were left out."""
        table = self._reading.table
        assert table is not None
        above = 0 if header is None else header
        left = len(table) - used - above - (header is not None)
        counts = {"above the header": above, unused: left, "empty": table.lines[-1] - len(table)}
        skipped = ", ".join(f"{count:,} {why}" for why, count in counts.items() if count)
        self.note(
            header="none" if header is None else table.line(header),
            rows=f"{used:,} used" + (f"; skipped: {skipped}" if skipped else ""),
        )

    def warn(self, message: str) -> None:
        if (placed := self._placed(message)) not in self._warned:
            self._warned.add(placed)
            warn(placed)

    def _doubt_hidden_rows(self, table: Table) -> None:
        if table.hidden and len(hidden := np.intersect1d(table.lines, table.hidden)):
            more = f" (and {len(hidden) - 1:,} more)" * (len(hidden) > 1)
            self.warn(
                f"row {hidden[0]}{more} is hidden or filtered out, but counts like the others; "
                "show such rows to confirm that, or delete them"
            )

    def _placed(self, message: str) -> str:
        table = self._reading.table
        sheet = f"sheet {table.sheet}: " if table is not None and table.sheet else ""
        return f"{self._reading.path}: {sheet}{message}{SEE_CHECK}"

    def _parse(self, path: Path, sheet: str | None, labels: Sequence[str], wide: bool) -> Table:
        data = read_bytes(path, limits.FILE_BYTES)
        if is_workbook(data):
            from mtd_gym.files import workbooks

            return workbooks.parse(data, sheet, self.options.decimal)
        if sheet is not None:
            raise InputError("sheet is given, but this is text and no workbook; remove that key")
        text, encoding = decode(data, self.options.encoding, [*self.names, *labels])
        if text[:200].lstrip().lower().startswith(("<?xml", "<html", "<!doctype", "<table")):
            raise InputError("this is a web page or XML; open it, and save it as xlsx or CSV")
        if _is_json(text):
            raise InputError(
                "this is JSON, not a table; convert it to CSV, with one row for each record"
            )
        return delimited.parse(text, encoding, self.options.decimal, self.options.separator, wide)
