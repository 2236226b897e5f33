"""Lengths of time, such as ``01:30:00`` or ``90 min``, and marks of unfinished attacks (``48+``).

A unit of time is represented by its length in seconds.
"""

import re
from typing import NamedTuple

import numpy as np

from mtd_gym.files.cells import Cells
from mtd_gym.files.numerals import decimal_mark, is_number, to_number, to_numbers
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError

_MINUTE = 60
_HOUR = 3600
_DAY = 86400
_WEEK = 604800
_YEAR = 31557600  # 365.25 days
_MONTH = _YEAR // 12
_SPELLINGS = {
    1e-9: "ns nanosecond nanoseconds nanos",
    1e-6: "us µs μs microsecond microseconds micros",
    0.001: "millis ms msec millisecond milliseconds",
    1: "s sec secs second seconds sek sekunden secondes",
    _MINUTE: "m min mins minute minutes minuten minutos",
    _HOUR: "h hr hrs hour hours std stunde stunden heure heures horas",
    _DAY: "d day days tag tage jour jours días",
    _WEEK: "w wk wks week weeks woche wochen semaines",
    # Months and years vary in length. They can be a scenario's unit, but a cell may have only 0 of
    # them, as in "0 years 0 mons 2 days".
    _MONTH: "mon mons month months",
    _YEAR: "yr yrs year years",
}
# The seconds in a unit, by each of its spellings.
SECONDS = {word: size for size, spelled in _SPELLINGS.items() for word in spelled.split()}
# The spellings that messages offer.
UNITS = ("ns", "us", "ms", "seconds", "minutes", "hours", "days", "weeks", "months", "years")
NEEDS_UNIT = "add time_unit to the scenario, for example time_unit: hours"

# A number and a word, such as "90 min" or the "1h" of "1h30m".
_NUMBER_WITH_UNIT = re.compile(r"(\d[\d.,]*|[.,]\d+)\s?([^\W\d_]+)\.?,?\s*(?:and )?")
# Days come first as 1.02:15 or 1:02:15:00.0 in .NET, 1+02:15:00 in Splunk, +1 02:15:00 in SQL.
_DAYS = r"\+?(\d+)(?:\.|[-+](?=.*:.*:)|:(?=.*:.*:.*\.)| (?=.*:.*:))"
# The groups are the days, two or three fields between colons, and a fraction of the last field.
_CLOCK = re.compile(rf"(?!\d+ )(?:{_DAYS})?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?", re.ASCII)
_TWO_FIELD_CLOCK = re.compile(r"\d+:\d\d([.,]\d+)?")
# ISO 8601 in lower case, such as p1dt2h. The groups are the parts before and after the t.
_ISO = re.compile(r"p((?:[\d.,]+[ymwd])*)(?:t((?:[\d.,]+[hms])+))?")
# >48, >=48, ≥48 or 48+. One of the two groups is the time.
_UNFINISHED = re.compile(r"(?:>=?|≥)\s*(.+)|(.*[^\s+])\s*\+")
_MOST_CHARACTERS = 80


class Times(NamedTuple):
    """Measured attack times, some of which may be right-censored.

    Attributes:
        values: How long each attack was watched, with shape (attacks,).
        unfinished: Whether each attack was still running then, with shape (attacks,).
    """

    values: np.ndarray
    unfinished: np.ndarray


class _Duration(NamedTuple):
    """The pieces of a text such as ``1 days 06:00:00``. Either piece may be missing."""

    parts: list[tuple[str, float]]  # the text of each number, and the seconds in its unit
    clock: re.Match[str] | None  # a match of _CLOCK


def read_unit(field: object, key: str) -> float:
    """Read a scenario's field that names a unit of time, and return the seconds in that unit."""
    spelling = fields.fold(fields.text(field, key))
    if spelling not in SECONDS:
        fields.choice(spelling, key, UNITS)  # raises an error that offers the usual spellings
    return SECONDS[spelling]


def without_unfinished_mark(text: str) -> str:
    """Remove the mark of an unfinished attack: ``48+`` and ``>48`` become ``48``."""
    marked = _UNFINISHED.fullmatch(text)
    if marked is None:
        return text
    return marked[1] or marked[2]


def is_duration(text: str) -> bool:
    """Whether a text is a length of time with units or colons. A plain number is not."""
    return _parse(text) is not None


def _parse(text: str) -> _Duration | None:
    if len(text) > _MOST_CHARACTERS:
        return None
    text = text.lower()
    if iso := _ISO.fullmatch(text):
        date_part = iso[1].replace("m", "mon").replace("y", "yr")  # before the t, m means months
        text = date_part + (iso[2] or "")
    parts = []
    end = 0
    while part := _NUMBER_WITH_UNIT.match(text, end):
        number, word = part.groups()
        if word not in SECONDS:
            break
        parts.append((number, SECONDS[word]))
        end = part.end()
    clock = _CLOCK.fullmatch(text, end)
    if clock or (parts and end == len(text)):
        return _Duration(parts, clock)
    return None


def to_seconds(text: str, mark: str = ".", last_field: int | None = None) -> float:
    """Convert a duration to seconds, or to NaN if the text is no duration or is ambiguous.

    Args:
        text: The duration.
        mark: The decimal mark of numbers that have a unit.
        last_field: What the 30 in ``01:30`` counts: 60 for minutes, 1 for seconds, or None if
            that is unknown.

    Example:
        >>> to_seconds("1h30m"), to_seconds("01:30", last_field=1), to_seconds("01:30")
        (5400.0, 90.0, nan)
    """
    duration = _parse(text)
    if duration is None:
        return np.nan
    total = sum(_part_seconds(to_number(number, mark), unit) for number, unit in duration.parts)
    if duration.clock is None:
        return total

    days, field_1, field_2, field_3, fraction_text = duration.clock.groups()
    if int(field_2) >= 60 or int(field_3 or 0) >= 60:
        return np.nan
    total += int(days or 0) * _DAY
    fraction = float("0." + fraction_text[1:]) if fraction_text else 0.0
    if field_3 is not None:
        return total + int(field_1) * _HOUR + int(field_2) * _MINUTE + int(field_3) + fraction
    if duration.parts or days:  # after a larger unit, two fields are hours and minutes
        last_field = _MINUTE
    if last_field is None:
        return np.nan
    return total + (int(field_1) * 60 + int(field_2) + fraction) * last_field


def _part_seconds(count: float, unit: float) -> float:
    """The seconds in ``count`` units. Months and years vary in length, so they give NaN."""
    if unit > _WEEK and count != 0:
        return np.nan
    return count * unit


def to_times(cells: Cells, unit: float | None, label: str, scale: float = 1.0) -> Times:
    """Read a column of plain numbers and durations as attack times.

    Args:
        cells: The column.
        unit: The seconds in the scenario's unit of time. Without it, a duration is an error.
        label: The column's header, which may say whether ``01:30`` is h:mm or mm:ss.
        scale: The factor that converts a plain number to the scenario's unit.

    Returns:
        One time for each cell, in the scenario's unit. It is NaN where a cell is unreadable.
    """
    unfinished = cells.shaped(_UNFINISHED.fullmatch)
    if unfinished.any():
        cells = cells.rewritten(without_unfinished_mark)
    has_duration = cells.shaped(is_duration)
    if not has_duration.any():
        return Times(to_numbers(cells) * scale, unfinished)
    if unit is None:
        raise InputError(f"{cells.quoted_first(has_duration)}, a duration; {NEEDS_UNIT}")
    last_field = _last_field_in(label)
    has_two_fields = cells.shaped(_TWO_FIELD_CLOCK.fullmatch)
    if has_two_fields.any() and last_field is None:
        raise InputError(
            f"{cells.quoted_first(has_two_fields)}, which is ambiguous: hours and minutes, or "
            "minutes and seconds; write it like 01:30:00, or put h:mm or mm:ss in the header"
        )
    mark = decimal_mark(cells.rewritten(_most_telling_number))

    def to_time(text: str) -> float:
        if is_number(text):
            return to_number(text, mark) * scale
        return to_seconds(text, mark, last_field) / unit

    return Times(cells.mapped(to_time, float), unfinished)


def _last_field_in(label: str) -> int | None:
    """The seconds in a unit of a clock's last field, if a header says h:mm or mm:ss."""
    without_full_clock = label.lower().replace("h:mm:ss", "")
    layout = re.search(r"\b(h?h:mm|m?m:ss)\b(?!:)", without_full_clock)
    if layout is None:
        return None
    return _MINUTE if "h" in layout[1] else 1


def _most_telling_number(text: str) -> str:
    """The number in a cell that says most about the decimal mark: the first that has a mark."""
    duration = _parse(text)
    if duration is None:
        return text
    numbers = (number for number, _ in duration.parts)
    return min(numbers, key=str.isdigit, default="")  # False sorts first
