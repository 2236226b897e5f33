"""Which of a log's columns holds the times. Where more than one could, we ask."""

import dataclasses
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence

from mtd_gym.files import units
from mtd_gym.files.cells import Cells, shape_of
from mtd_gym.files.durations import NEEDS_UNIT, SECONDS, is_duration, unmarked
from mtd_gym.files.headers import Records
from mtd_gym.files.kinds import is_time, is_value, words
from mtd_gym.files.numerals import is_number
from mtd_gym.files.tables import Tables
from mtd_gym.files.timestamps import is_timestamp
from mtd_gym.utils.errors import InputError, suggest
from mtd_gym.utils.fields import fold

_COUNTERS = {"day", "tag", "jour", "week", "woche", "hour", "minute", "second", "month", "year"}
_LENGTHS = set(SECONDS) - _COUNTERS - {"us", "mon"} | {
    "duration",
    "elapsed",
    "ttc",
    "dauer",
    "durée",
    "duración",
}
_FILLERS = {"time", "to", "compromise", "attack", "in", "taken", "zeit"}
_NO_TIMES = {"id", "ticket", "nr", "no", "number", "cvss", "score", "severity", "priority", "port"}
_NO_TIMES |= {"year", "count", "cost", "index", "unnamed"}
_SPOKEN = re.compile(r"\d:\d\d|\b(second|minute|hour|day|week|month|year)s?\b", re.IGNORECASE)
_TIMESTAMPS = "for timestamps, add start_column and end_column to attack_time, and time_unit"


class Columns:
    def __init__(self, records: Records, names: Collection[str], tables: Tables) -> None:
        self.records, self.names, self._tables = records, names, tables
        self.warn = tables.warn
        self._cells: dict[int, Cells] = {}

    def __getitem__(self, column: int) -> Cells:
        if column not in self._cells:
            self._cells[column] = self.records.table.cells(self.records.body, [column])
        return self._cells[column]

    def find(self, label: str, key: str) -> int:
        try:
            return self.records.find(label, key)
        except InputError as error:
            if key == "column" and sum(map(is_timestamp, self.records.table.texts[-1])) > 1:
                raise InputError(f"{error}; {_TIMESTAMPS}") from None
            raise

    def choose_times(self, name: str, taken: set[int]) -> int:
        records = self.records
        if fold(name) in map(fold, records.labels):
            return records.find(name, "column")
        column = self._only_candidate([k for k in range(records.table.width) if k not in taken])
        if records.header is None and self[column].texts[0] == "0":
            raise InputError(
                f"{self[column].quoted(0)}, which is ambiguous: it could be pandas' header or an "
                "instant compromise; add column: '0' if it is the header, or else a header above it"
            )
        if fold(records.labels[column]) not in self.names:
            self._doubt_header(column)
        return column

    def is_index(self, column: int) -> bool:
        """Whether it is pandas' or R's numbering of the rows."""
        unnamed = re.fullmatch(r"|index|unnamed: \d+", fold(self.records.labels[column]))
        if not (unnamed and column < 2 and any(self.records.labels[column + 1 :])):
            return False
        return all(map(str.isdigit, filter(is_number, self[column].shapes)))

    def is_identifier(self, column: int) -> bool:
        """Whether its header or its numbering says that it describes nothing about a time."""
        said = set(words(self.records.labels[column]))
        return bool(said & _NO_TIMES - {"count", "number"}) or self._counts_rows(column)

    def joined(self, parts: Sequence[int], with_units: bool) -> Cells:
        """One text from several columns. `with_units` puts a header's unit after its numbers."""
        texts = []
        for k in parts:
            named = units.named_in(self.records.labels[k])[-1:] * with_units
            texts.append([" ".join([text, *named * is_number(text)]) for text in self[k].texts])
        rows = [" ".join(filter(None, row)) for row in zip(*texts, strict=True)]
        table = dataclasses.replace(self.records.table, texts=self.records.table.texts.copy())
        table.texts[self.records.body.start :, parts[0]] = rows  # so that errors quote it whole
        return table.cells(self.records.body, parts[:1])

    def _only_candidate(self, columns: list[int]) -> int:
        records = self.records
        filled = [k for k in columns if self[k].shapes != {""} and not self.is_index(k)]

        def holding(test: Callable[[str], object]) -> list[int]:
            return [k for k in filled if any(map(test, self[k].shapes))]

        numeric, dated = holding(lambda shape: is_number(unmarked(shape))), holding(is_timestamp)
        named = [k for k in filled if self._names_a_length(k) and k not in dated]
        spoken = [k for k in filled if k not in dated and self._speaks_of_time(k)]
        candidates = sorted({*holding(is_time), *named, *spoken}) or [
            k for k in filled if k not in dated
        ]
        if len(numeric) <= 1 and len(named) == 1 and any(map(is_time, self[named[0]].shapes)):
            return named[0]
        if len(candidates) == 1 and len(dated) < 2:
            only = candidates[0]
            doubtful = _NO_TIMES & set(words(records.labels[only])) or self._counts_rows(only)
            if len(filled) == 1 or not doubtful:
                return only
        if records.header is None:
            raise InputError(
                f"{records.table.line(0)}: ambiguous, with no header and no one column of times; "
                "add a header and a column key, or csv: {decimal: ','} if these are decimal commas"
            )
        remedies = ["add a column key, and " + suggest("", filter(None, records.labels))]
        remedies += [_TIMESTAMPS] * (len(dated) > 1)
        if self._tables.unit is None and holding(is_duration):
            remedies.append(f"for durations, {NEEDS_UNIT}")
        raise InputError("ambiguous which column holds the times; " + "; ".join(remedies))

    def _names_a_length(self, column: int) -> bool:
        found = set(words(self.records.labels[column]))
        says_time = "time" in found and all(map(is_number, self[column].shapes))  # not 09:30:00
        return bool(found & _LENGTHS or says_time) and found <= _LENGTHS | _FILLERS

    def _speaks_of_time(self, column: int) -> bool:
        """Whether most cells are like `about 2 hours` or `9:00 AM`, which we cannot read."""
        texts = self[column].texts[:100]
        return 2 * sum(bool(_SPOKEN.search(text)) for text in texts) > len(texts)

    def _counts_rows(self, column: int) -> bool:
        texts = self[column].texts
        return any(all(text == str(k) for k, text in enumerate(texts, first)) for first in (0, 1))

    def _doubt_header(self, column: int) -> None:
        """Without a column key, a mistyped first time would pass for the header."""
        table, header = self.records.table, self.records.header
        if header is None or (table.texts[header, column] == "0" and self.is_index(0)):
            return
        place, text = table.place(header, column), table.texts[header, column]
        remedy, parts = (
            "add a column key with the header's text",
            unicodedata.normalize("NFKC", text).split(),
        )
        has_only_digits = re.search(r"\d", text) and not words(text) and not is_timestamp(text)
        if has_only_digits or any(map(is_value, parts[:1] if len(parts) > 2 else parts)):
            raise InputError(
                f"{place} is {text!r}, which is ambiguous: it could be a header or a time; "
                f"retype it as a number, or {remedy}"
            )
        is_right_below = header and table.lines[header - 1] == table.lines[header] - 1
        if is_right_below and len(table.texts[header - 1, column].split()) == 1:
            self.warn(
                f"{place} ({text!r}) is read as the header of the attack times, and the line "
                f"above as a title; to confirm, {remedy}"
            )

    def doubt_meaning(self, column: int, has_unit: bool) -> None:
        """Without the key `unit`, plain numbers are in the scenario's, whatever stands by them."""
        cells, unit, title = self[column], self._tables.unit, self.records.title(column)
        if all(map(is_timestamp, cells.shapes)):
            raise InputError(f"{cells.quoted(0)}, no length of time; {_TIMESTAMPS}")
        if (
            has_unit
            or not unit
            or not (plain := cells.shaped(lambda s: is_number(unmarked(s)))).any()
        ):
            return
        stated = units.stated(cells, self.records.labels[column])
        if other := units.mismatch(stated, unit):
            doubt = f"the {stated[other]} of column {title} names another unit than time_unit, but"
            remedy = f"add unit: {other}, or whichever unit they are in"
            self.warn(f"{doubt} its numbers are not converted; {remedy}")
        elif any(":" in shape and is_duration(unmarked(shape)) for shape in cells.shapes):
            doubt = f"{cells.quoted(int(plain.argmax()))}, a plain number among clock times"
            self.warn(f"{doubt}, and is read in time_unit; add unit: days if it lost its format")

    def refuse_pooling(self, columns: Collection[int]) -> None:
        shapes = set(map(shape_of, self.names))
        for k in sorted(columns):
            if any(not is_number(shape) and fold(shape) in shapes for shape in self[k].shapes):
                found = {fold(text) for text in self[k].distinct if not is_number(text)}
                if len(found.intersection(self.names)) > 1:
                    raise InputError(
                        f"column {k + 1} names several configurations, whose times would be "
                        f"pooled; add name_column: {self.records.labels[k] or 'its header'}"
                    )
