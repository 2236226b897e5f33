"""Choosing a log's column of attack times where no key names it, and checking that column.

Where more than one column could hold the times, the error asks for a ``column`` key.
"""

import re
import unicodedata
from collections.abc import Callable

from mtd_gym.files import units
from mtd_gym.files.cells import Cells
from mtd_gym.files.durations import NEEDS_UNIT, SECONDS, is_duration, without_unfinished_mark
from mtd_gym.files.kinds import is_meant_as_number, is_time, words
from mtd_gym.files.log.columns import (
    IRRELEVANT_WORDS,
    TIMESTAMPS_REMEDY,
    LogColumns,
    are_row_numbers,
)
from mtd_gym.files.numerals import is_number
from mtd_gym.files.timestamps import is_timestamp
from mtd_gym.utils.errors import InputError, suggest
from mtd_gym.utils.fields import fold

# As a header, these spellings of units more often mean something else: "day" numbers the days,
# and "tag", the German for day, is also an English word.
_DOUBTFUL_UNITS = {
    *("second", "minute", "hour", "day", "week", "month", "year"),
    *("tag", "jour", "woche", "us", "mon"),
}
_DURATION_WORDS = {
    *(set(SECONDS) - _DOUBTFUL_UNITS),
    *("duration", "elapsed", "ttc", "dauer", "durée", "duración"),
}
_FILLER_WORDS = {"time", "to", "compromise", "attack", "in", "taken", "zeit"}
_NOT_TIME_WORDS = IRRELEVANT_WORDS | {"count", "number"}
_MENTIONS_TIME = re.compile(
    r"\d:\d\d|\b(second|minute|hour|day|week|month|year)s?\b", re.IGNORECASE
)
_SAMPLE_ROWS = 100


def choose(columns: LogColumns, name: str, taken: set[int]) -> int:
    """Choose the column of times: the one that ``name`` heads, or else the only plausible one.

    Args:
        columns: The log.
        name: The configuration whose times are wanted.
        taken: The columns that keys name for other purposes, or tell us to ignore.
    """
    records = columns.records
    if fold(name) in map(fold, records.labels):
        return records.find(name, "column")
    column = _only_candidate(columns, taken)
    if records.header is None and columns[column].texts[0] == "0":
        raise InputError(
            f"{columns[column].quoted(0)}, which is ambiguous: it could be pandas' header or an "
            "instant compromise; add column: '0' if it is the header, or else a header above it"
        )
    if not columns.is_headed_by_name(column):
        _check_guessed_header(columns, column)
    return column


def _only_candidate(columns: LogColumns, taken: set[int]) -> int:
    """The one column, apart from the ``taken`` ones, that could hold the times.

    A header such as "hours" settles it, unless several columns hold plain numbers. Otherwise just
    one column may look like times, by its cells or its header. Anything else is an error.
    """
    records = columns.records
    filled = [
        column
        for column in range(records.table.width)
        if column not in taken and columns[column].shapes != {""} and not columns.is_index(column)
    ]

    def with_some_cell(test: Callable[[str], bool]) -> list[int]:
        return [column for column in filled if any(map(test, columns[column].shapes))]

    with_numbers = with_some_cell(_is_plain_number)
    with_times = with_some_cell(is_time)
    dated = with_some_cell(is_timestamp)
    undated = [column for column in filled if column not in dated]
    headed_as_times = [column for column in undated if _header_means_duration(columns, column)]
    mentioning_times = [column for column in undated if _mostly_mentions_time(columns[column])]

    if len(with_numbers) <= 1 and len(headed_as_times) == 1 and headed_as_times[0] in with_times:
        return headed_as_times[0]
    candidates = sorted({*with_times, *headed_as_times, *mentioning_times})
    if not candidates:
        candidates = undated  # if there is one, a later error names a cell that we cannot read
    may_have_start_and_end = len(dated) > 1
    if len(candidates) == 1 and not may_have_start_and_end:
        column = candidates[0]
        header_denies_times = bool(_NOT_TIME_WORDS & columns.header_words(column))
        if len(filled) == 1 or not (header_denies_times or are_row_numbers(columns[column].texts)):
            return column

    if records.header is None:
        raise InputError(
            f"{records.table.line(0)}: ambiguous, with no header and no one column of times; "
            "add a header and a column key, or csv: {decimal: ','} if these are decimal commas"
        )
    remedies = ["add a column key, and " + suggest("", filter(None, records.labels))]
    if may_have_start_and_end:
        remedies.append(TIMESTAMPS_REMEDY)
    if columns.tables.unit is None and with_some_cell(is_duration):
        remedies.append(f"for durations, {NEEDS_UNIT}")
    raise InputError("ambiguous which column holds the times; " + "; ".join(remedies))


def _is_plain_number(text: str) -> bool:
    """Whether a text is a number with no unit, such as ``48`` or ``48+``."""
    return is_number(without_unfinished_mark(text))


def _header_means_duration(columns: LogColumns, column: int) -> bool:
    """Whether a header is like "hours" or "time to compromise", with no unrelated word."""
    header = columns.header_words(column)
    if not header <= _DURATION_WORDS | _FILLER_WORDS:
        return False
    if header & _DURATION_WORDS:
        return True
    # Above cells such as 09:30:00, "time" may be the time of day.
    return "time" in header and all(map(is_number, columns[column].shapes))


def _mostly_mentions_time(cells: Cells) -> bool:
    """Whether most cells are like ``about 2 hours`` or ``9:00 AM``, even if we cannot read them."""
    sample = cells.texts[:_SAMPLE_ROWS]
    mentions = sum(bool(_MENTIONS_TIME.search(text)) for text in sample)
    return 2 * mentions > len(sample)


def _check_guessed_header(columns: LogColumns, column: int) -> None:
    """Guard against a mistyped first time, which would pass for the header."""
    table = columns.records.table
    header = columns.records.header
    if header is None:
        return
    text = table.texts[header, column]
    if text == "0" and columns.is_index(0):  # pandas' own label
        return
    place = table.place(header, column)
    remedy = "add a column key with the header's text"
    if _may_be_a_mistyped_time(text):
        raise InputError(
            f"{place} is {text!r}, which is ambiguous: it could be a header or a time; "
            f"retype it as a number, or {remedy}"
        )
    # A single word right above may be the real header.
    has_line_right_above = header > 0 and table.lines[header - 1] == table.lines[header] - 1
    if has_line_right_above and len(table.texts[header - 1, column].split()) == 1:
        columns.tables.warn(
            f"{place} ({text!r}) is read as the header of the attack times, and the line "
            f"above as a title; to confirm, {remedy}"
        )


def _may_be_a_mistyped_time(text: str) -> bool:
    has_digits_and_no_words = re.search(r"\d", text) and not words(text)
    if has_digits_and_no_words and not is_timestamp(text):
        return True
    tokens = unicodedata.normalize("NFKC", text).split()
    if len(tokens) > 2:  # a longer header may well have a number inside
        tokens = tokens[:1]
    return any(map(is_meant_as_number, tokens))


def refuse_timestamps(cells: Cells) -> None:
    """Refuse a column of times that holds only points in time."""
    if all(map(is_timestamp, cells.shapes)):
        raise InputError(f"{cells.quoted(0)}, no length of time; {TIMESTAMPS_REMEDY}")


def warn_of_other_unit(columns: LogColumns, column: int, unit: float) -> None:
    """Warn if a column's plain numbers seem not to be in the scenario's unit, of ``unit`` seconds.

    Without the key ``unit`` they are read in that unit, whatever stands beside them.
    """
    cells = columns[column]
    is_plain = cells.shaped(_is_plain_number)
    if not is_plain.any():
        return
    stated = units.stated(cells, columns.records.labels[column])
    if other_unit := units.mismatch(stated, unit):
        columns.tables.warn(
            f"the {stated[other_unit]} of column {columns.records.title(column)} names another "
            f"unit than time_unit, but its numbers are not converted; add unit: {other_unit}, or "
            "whichever unit they are in"
        )
    elif any(
        ":" in shape and is_duration(without_unfinished_mark(shape)) for shape in cells.shapes
    ):
        columns.tables.warn(
            f"{cells.quoted_first(is_plain)}, a plain number among clock times, and is read in "
            "time_unit; add unit: days if it lost its format"
        )
