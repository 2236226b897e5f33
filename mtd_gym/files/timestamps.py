"""Points in time, and the time from one column of them to another."""

import re
import zoneinfo
from datetime import datetime, timezone
from functools import partial

import numpy as np

from mtd_gym.errors import InputError, brief
from mtd_gym.files.cells import Cells

DATE_ORDERS = ("day-first", "month-first")

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d{{4}}|\d\d)"
    rf"|\d\d?\.?[-/ ]{_MONTH}[-/ ,]+\d{{2,4}}|{_MONTH} +\d\d?(?:st|nd|rd|th)?,?(?= .*\d{{4}}))"
    r"(?:[T ,:_].{0,60})?|\d{8}T\d{4}.{0,20}",
    re.IGNORECASE | re.ASCII,
)
_SWAPPABLE = re.compile(r"(?:[^\W\d]+,? )?(\d\d?)[-/.](\d\d?)[-/.]\d")
_UNIX = re.compile(r"1\d{9}(\d{3}|\.\d+)?", re.ASCII)
_REGION = re.compile(r"\s*\[?([A-Z][A-Za-z]{3,}(?:/[A-Z][A-Za-z_-]+)+)\]?$")
# Hours ahead of UTC. Abbreviations with several meanings, such as IST and CST, are left out.
_ZONES = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
_ZONES |= {"EEST": 3, "JST": 9, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_EPOCH = datetime(1970, 1, 1)


def is_timestamp(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def _zone(name: str | None, offset: int | None) -> int | None:
    return offset if offset is not None or name is None else 3600 * _ZONES[name]


def _parse(text: str, day_first: bool) -> datetime | None:
    if _UNIX.fullmatch(text):
        scale = 1000 if text.isdigit() and len(text) == 13 else 1
        return datetime.fromtimestamp(float(text) / scale, timezone.utc)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        if not is_timestamp(text) or re.match(r"\d\d-\d\d-\d\d\b", text):  # where is the year?
            return None
    from dateutil import parser

    region = _REGION.search(text)
    # dateutil reads UTC+2 as POSIX does, with the opposite sign.
    plain = re.sub(r"\b(UTC|GMT)\s*(?=[+-])", "", text[: region.start()] if region else text)
    swappable = _SWAPPABLE.match(text)
    try:
        moment = parser.parse(plain, dayfirst=bool(swappable) and day_first, tzinfos=_zone)
        if region and moment.tzinfo is None:
            moment = moment.replace(tzinfo=zoneinfo.ZoneInfo(region[1]))
    except (ValueError, KeyError, OverflowError, OSError):
        return None
    return None if swappable and moment.day != int(swappable[1 if day_first else 2]) else moment


def _seconds(text: str, day_first: bool) -> complex:
    """Since 1970. The imaginary part is 1 if the text has a time zone."""
    moment = _parse(text, day_first)
    if moment is None:
        return complex(np.nan)
    if moment.tzinfo is None:
        return complex((moment - _EPOCH).total_seconds())
    return complex(moment.timestamp(), 1)


def elapsed(starts: Cells, ends: Cells, until: str | None, order: str | None) -> np.ndarray:
    """The seconds from each start to its end, or to `until` where the end is empty."""
    if until is not None:
        if np.isnan(_seconds(until, True)) or _SWAPPABLE.match(until):
            raise InputError(f"observed_until is {brief(until)}; write it like 2026-03-31 17:00")
        ends = ends.rewritten(lambda text: text or until)
    elif "" in ends.shapes:
        raise InputError(
            f"{ends.quoted(int((ends.texts == '').argmax()))}, so the attack had not finished, but "
            "by when? Add observed_until with the time at which the log ends, or enter when you "
            "stopped watching and add a finished_column"
        )
    readings = [
        [cells.mapped(partial(_seconds, day_first=each), complex) for cells in (starts, ends)]
        for each in _orders(starts, ends, order)
    ]
    for cells, values in zip((starts, ends), readings[0], strict=True):
        if np.isnan(values).any():
            raise InputError(
                f"{cells.quoted(int(np.isnan(values).argmax()))}; give a date and a time, like "
                "2026-03-02 09:00, with an offset such as +01:00 if it has a time zone"
            )
    spans, *others = (end - start for start, end in readings)
    if others and (differ := others[0] != spans).any():
        raise InputError(
            f"{starts.quoted(int(differ.argmax()))}, which is ambiguous: day and month could be "
            "swapped; add csv: {date_order: day-first} or csv: {date_order: month-first}"
        )
    for wrong, fault in (
        (spans.imag != 0, "only one has a time zone; give both one, or neither"),
        (spans.real < 0, "the end lies before the start; correct one"),
    ):
        if wrong.any():
            k = int(wrong.argmax())
            raise InputError(f"{starts.quoted(k)} and its end is {brief(ends.texts[k])}: {fault}")
    return spans.real.round(6)


def _orders(starts: Cells, ends: Cells, order: str | None) -> list[bool]:
    """The readings that remain possible, as whether the day comes first."""
    if order is not None:
        return [order == "day-first"]
    if not any(map(_SWAPPABLE.match, starts.shapes | ends.shapes)):
        return [True]
    pairs = [m.groups() for m in map(_SWAPPABLE.match, starts.distinct + ends.distinct) if m]
    firsts, seconds = (max(map(int, column)) for column in zip(*pairs, strict=True))
    return [True] if firsts > 12 else [False] if seconds > 12 else [True, False]
