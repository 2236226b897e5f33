"""Lengths of time, such as 01:30:00 or 90 min, and the marks of one that had not ended."""

import re
from typing import Any, NamedTuple

import numpy as np

from mtd_gym.files.cells import Cells
from mtd_gym.files.numerals import decimal_mark, is_number, to_number, to_numbers
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError

_SPELLINGS = {
    1e-9: "ns nanosecond nanoseconds nanos",
    1e-6: "us µs μs microsecond microseconds micros",
    0.001: "millis ms msec millisecond milliseconds",
    1: "s sec secs second seconds sek sekunden secondes",
    60: "m min mins minute minutes minuten minutos",
    3600: "h hr hrs hour hours std stunde stunden heure heures horas",
    86400: "d day days tag tage jour jours días",
    604800: "w wk wks week weeks woche wochen semaines",
    2629800: "mon mons month months",  # in a cell these last two must be zero, since they vary
    31557600: "yr yrs year years",
}
SECONDS = {word: size for size, spelled in _SPELLINGS.items() for word in spelled.split()}
UNITS = ("ns", "us", "ms", "seconds", "minutes", "hours", "days", "weeks", "months", "years")
NEEDS_UNIT = "add time_unit to the scenario, for example time_unit: hours"

_PART = re.compile(r"(\d[\d.,]*|[.,]\d+)\s?([^\W\d_]+)\.?,?\s*(?:and )?")
# Days come first as 1.02:15 or 1:02:15:00.0 in .NET, 1+02:15:00 in Splunk, +1 02:15:00 in SQL.
_DAYS = r"\+?(\d+)(?:\.|[-+](?=.*:.*:)|:(?=.*:.*:.*\.)| (?=.*:.*:))"
_CLOCK = re.compile(rf"(?!\d+ )(?:{_DAYS})?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?", re.ASCII)
_ISO = re.compile(r"p((?:[\d.,]+[ymwd])*)(?:t((?:[\d.,]+[hms])+))?")
_UNFINISHED = re.compile(r"(?:>=?|≥)\s*(.+)|(.*[^\s+])\s*\+")


class Times(NamedTuple):
    values: np.ndarray
    unfinished: np.ndarray


class _Duration(NamedTuple):
    parts: list[tuple[str, float]]  # each number, and the seconds in its unit
    clock: re.Match | None


def read_unit(field: Any, key: str) -> float:
    """The seconds in a unit of time."""
    spelled = fields.fold(fields.text(field, key))
    return SECONDS.get(spelled) or SECONDS[fields.choice(spelled, key, UNITS)]


def unmarked(text: str) -> str:
    marked = _UNFINISHED.fullmatch(text)
    return marked[1] or marked[2] if marked else text


def _parse(text: str) -> _Duration | None:
    if len(text) > 80:
        return None
    text, parts, end = text.lower(), [], 0
    if iso := _ISO.fullmatch(text):
        text = iso[1].replace("m", "mon").replace("y", "yr") + (iso[2] or "")
    while (part := _PART.match(text, end)) and part[2] in SECONDS:
        parts.append((part[1], SECONDS[part[2]]))
        end = part.end()
    clock = _CLOCK.fullmatch(text, end)
    return _Duration(parts, clock) if clock or (parts and end == len(text)) else None


def is_duration(text: str) -> bool:
    return _parse(text) is not None


def to_seconds(text: str, mark: str = ".", last_field: int | None = None) -> float:
    """NaN if it is no duration. `last_field` is the seconds in the second field of 01:30."""
    if (duration := _parse(text)) is None:
        return np.nan
    parts = [(to_number(number, mark), size) for number, size in duration.parts]
    total = sum(np.nan if count and size > SECONDS["w"] else count * size for count, size in parts)
    if duration.clock is None:
        return total
    days, first, second, third, fraction = duration.clock.groups()
    if max(int(second), int(third or 0)) >= 60:
        return np.nan
    rest = float("0." + (fraction or ".0")[1:])
    if third is None:
        size = 60 if duration.parts or days else last_field or np.nan
        return total + int(days or 0) * 86400 + (int(first) * 60 + int(second) + rest) * size
    return total + int(days or 0) * 86400 + int(first) * 3600 + int(second) * 60 + int(third) + rest


def to_times(cells: Cells, unit: float | None, heading: str, scale: float = 1.0) -> Times:
    """In units of `unit` seconds, as plain numbers are once scaled. NaN where one is unreadable."""
    unfinished = cells.shaped(_UNFINISHED.fullmatch)
    if unfinished.any():
        cells = cells.rewritten(unmarked)
    spelled = cells.shaped(is_duration)
    if not spelled.any():
        return Times(to_numbers(cells) * scale, unfinished)
    if unit is None:
        raise InputError(f"{cells.quoted(int(spelled.argmax()))}, a duration; {NEEDS_UNIT}")
    layout = re.search(r"\b(h?h:mm|m?m:ss)\b(?!:)", heading.lower().replace("h:mm:ss", ""))
    last_field = None if layout is None else 60 if "h" in layout[1] else 1
    short = cells.shaped(re.compile(r"\d+:\d\d([.,]\d+)?").fullmatch)
    if short.any() and last_field is None:
        raise InputError(
            f"{cells.quoted(int(short.argmax()))}, which is ambiguous: hours and minutes, or "
            "minutes and seconds; write it like 01:30:00, or put h:mm or mm:ss in the header"
        )
    mark = decimal_mark(cells.rewritten(_telling_number))

    def value(text: str) -> float:
        if is_number(text):
            return to_number(text, mark) * scale
        return to_seconds(text, mark, last_field) / unit

    return Times(cells.mapped(value, float), unfinished)


def _telling_number(text: str) -> str:
    """The number in a cell that says most about the decimal mark."""
    duration = _parse(text)
    if duration is None:
        return text
    return min((number for number, _ in duration.parts), key=str.isdigit, default="")
