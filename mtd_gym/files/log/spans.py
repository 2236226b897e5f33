"""The time from a column of starts to a column of ends."""

import re
from datetime import datetime
from functools import partial

import numpy as np

from mtd_gym.files import timestamps
from mtd_gym.files.cells import Cells
from mtd_gym.files.durations import Times
from mtd_gym.files.kinds import NOTHING
from mtd_gym.files.tables import DATE_ORDERS, TableOptions
from mtd_gym.utils.errors import InputError, brief

_MOMENT = np.dtype([("seconds", float), ("has_zone", bool)])
_EPOCH = datetime(1970, 1, 1)
_FORMAT = "add csv: {timestamp_format: '%y/%m/%d %H:%M'}, or other such codes of strptime"


def _moment(text: str, layout: str) -> tuple[float, bool]:
    if (moment := timestamps.parse(text, layout)) is None:
        return np.nan, False
    offset = moment.utcoffset()
    seconds = (moment.replace(tzinfo=None) - _EPOCH).total_seconds()
    return seconds - (offset.total_seconds() if offset else 0), offset is not None


def _is_open(end: str) -> bool:
    """Whether it is empty, or one of the dates by which databases mean never."""
    return end.lower() in NOTHING or bool(re.search(r"^$|^0001-|(^|[-/. ])9999(\b|_)(?!:)", end))


def _remedy(text: str, options: TableOptions) -> str:
    if timestamps.has_foreign_month(text):
        return "; month names must be English, so export the dates with numbers, like 2026-03-02"
    remedy = "; give a date and a time, like 2026-03-02 09:00, with an offset such as +01:00 if it "
    if not re.search(r"\d", text):
        return f"{remedy}has a time zone"
    other = (
        "correct timestamp_format, which does not fit it" if options.timestamp_format else _FORMAT
    )
    return f"{remedy}has a time zone, or {other}"


def elapsed(starts: Cells, ends: Cells, until: str | None, options: TableOptions) -> Times:
    """In seconds. An open end stands for `until`."""
    is_open = ends.mapped(_is_open, bool)
    stop = _moment(until or "", "ymd")
    if until and not (re.match(r"\d{4}|.*[a-zA-Z]{3}", until) and stop[0] == stop[0]):
        raise InputError(f"observed_until is {brief(until)}; write it like 2026-03-31 17:00")
    stated = options.timestamp_format or DATE_ORDERS.get(options.date_order or "")
    is_iso = all(re.match(r"\d{4}|$", shape) for shape in starts.shapes | ends.shapes)
    readings = {}
    for layout in [stated] if stated else ["dmy"] if is_iso else ["dmy", "mdy", "ymd"]:
        begin, end = (c.mapped(partial(_moment, layout=layout), _MOMENT) for c in (starts, ends))
        end[is_open] = stop if until else begin[is_open]
        readings[layout] = begin, end, (end["seconds"] - begin["seconds"]).round(6)
    begin, end, spans = min(readings.values(), key=lambda each: np.isnan(each[2]).sum())

    def refuse(cells: Cells, wrong: np.ndarray, fault: str) -> None:
        if wrong.any():
            raise InputError(cells.quoted(int(wrong.argmax())) + fault)

    if (empty := starts.texts == "").any():
        first = brief(starts.table.filled(starts.rows[empty.argmax()])[0])
        refuse(starts, empty, f"; give the start, or remove the row ({first}) if it is a note")
    for cells, moments in ((starts, begin), (ends, end)):
        unread = np.isnan(moments["seconds"])
        refuse(cells, unread, _remedy(cells.texts[unread.argmax()], options))
    refuse(
        ends,
        is_open & (until is None),
        ", so the attack had not finished, but by when? Add observed_until with the time at which "
        "the log ends, or enter when you stopped watching and add a finished_column",
    )
    for layout, (*_, other) in readings.items():
        # Taking days for years stretches attacks, so the reading that does that is no rival.
        if not np.isnan(other).any() and (layout != "ymd" or abs(other).max() < abs(spans).max()):
            order = (
                "day and month could be swapped; add csv: {date_order: day-first} or month-first"
            )
            doubt = f"the year could come first; {_FORMAT}" if layout == "ymd" else order
            refuse(starts, other != spans, f", which is ambiguous: {doubt}")
    mixed = begin["has_zone"] != end["has_zone"]
    if (mixed & is_open).any():
        has, remedy = ("a", "remove it") if stop[1] else ("no", "add its offset, such as +01:00")
        start = starts.quoted(int((mixed & is_open).argmax()))
        raise InputError(f"observed_until has {has} time zone, but {start}; {remedy}")
    refuse(
        ends, mixed, ", and of it and its start only one has a time zone; give both one, or none"
    )
    refuse(ends, spans < 0, ", so the end lies before the start; correct one")
    return Times(spans, is_open)
