"""Attack times as the spans from a column of start timestamps to a column of end timestamps."""

import re
from datetime import datetime
from functools import partial
from typing import NamedTuple

import numpy as np

from mtd_gym.files import timestamps
from mtd_gym.files.cells import Cells
from mtd_gym.files.durations import Times
from mtd_gym.files.kinds import NULL_WORDS
from mtd_gym.files.tables import DATE_ORDERS, TableOptions
from mtd_gym.utils.errors import InputError, brief

# A parsed timestamp. The seconds since 1970 are NaN if it is unreadable, and assume UTC if it has
# no time zone.
_MOMENT = np.dtype([("seconds", float), ("has_zone", bool)])
_EPOCH = datetime(1970, 1, 1)
_YEAR_1_OR_9999 = re.compile(r"^0001-|(^|[-/. ])9999(\b|_)(?!:)")
_ADD_FORMAT = "add csv: {timestamp_format: '%y/%m/%d %H:%M'}, or other such codes of strptime"


class _ParsedSpans(NamedTuple):
    """Both columns as read in one layout (see `timestamps`). Each array has shape (records,)."""

    starts: np.ndarray  # of dtype _MOMENT
    ends: np.ndarray  # of dtype _MOMENT
    seconds: np.ndarray  # from the start to the end, or NaN


def elapsed_seconds(starts: Cells, ends: Cells, until: str | None, options: TableOptions) -> Times:
    """The seconds from each start to its end.

    Unless the scenario states the order of day, month and year, each order is tried. The one that
    reads most rows is taken, and it is an error if another gives other spans just as well.

    Args:
        starts: The column of starts.
        ends: The column of ends. An attack with no end is unfinished.
        until: The scenario's ``observed_until``, which stands in for a missing end.
        options: The scenario's ``csv`` keys.
    """
    has_no_end = ends.mapped(_is_missing_end, bool)
    end_of_log = _read_observed_until(until) if until else None
    by_layout = {
        layout: _parse_spans(starts, ends, layout, has_no_end, end_of_log)
        for layout in _layouts_to_try(starts, ends, options)
    }
    best = min(by_layout.values(), key=lambda parsed: np.isnan(parsed.seconds).sum())

    _refuse_empty_starts(starts)
    _refuse_unreadable(starts, best.starts, options)
    _refuse_unreadable(ends, best.ends, options)
    if until is None and has_no_end.any():
        raise InputError(
            f"{ends.quoted_first(has_no_end)}, so the attack had not finished, but by when? Add "
            "observed_until with the time at which the log ends, or enter when you stopped "
            "watching and add a finished_column"
        )
    for layout, other in by_layout.items():
        _refuse_rival_layout(starts, best.seconds, layout, other.seconds)
    _refuse_mixed_zones(starts, ends, best, has_no_end)
    is_negative = best.seconds < 0
    if is_negative.any():
        raise InputError(
            f"{ends.quoted_first(is_negative)}, so the end lies before the start; correct one"
        )
    return Times(best.seconds, has_no_end)


def _is_missing_end(text: str) -> bool:
    """Whether an end is empty, or is one of the dates by which databases mean never."""
    return not text or text.lower() in NULL_WORDS or bool(_YEAR_1_OR_9999.search(text))


def _to_moment(text: str, layout: str) -> tuple[float, bool]:
    """Parse a timestamp into the two fields of `_MOMENT`."""
    moment = timestamps.parse(text, layout)
    if moment is None:
        return np.nan, False
    seconds = (moment.replace(tzinfo=None) - _EPOCH).total_seconds()
    offset = moment.utcoffset()
    if offset is None:
        return seconds, False
    return seconds - offset.total_seconds(), True


def _read_observed_until(until: str) -> tuple[float, bool]:
    seconds, has_zone = _to_moment(until, "ymd")
    has_clear_order = re.match(r"\d{4}|.*[a-zA-Z]{3}", until)  # the year first, or a month's name
    if not has_clear_order or np.isnan(seconds):
        raise InputError(f"observed_until is {brief(until)}; write it like 2026-03-31 17:00")
    return seconds, has_zone


def _layouts_to_try(starts: Cells, ends: Cells, options: TableOptions) -> list[str]:
    """The layouts that the dates may have: a format of ``strptime``, or orders such as "dmy"."""
    if options.timestamp_format:
        return [options.timestamp_format]
    if options.date_order:
        return [DATE_ORDERS[options.date_order]]
    if all(re.match(r"\d{4}|$", shape) for shape in starts.shapes | ends.shapes):
        return ["dmy"]  # the year comes first throughout, so every order gives the same
    return ["dmy", "mdy", "ymd"]


def _parse_spans(
    starts: Cells,
    ends: Cells,
    layout: str,
    has_no_end: np.ndarray,
    end_of_log: tuple[float, bool] | None,
) -> _ParsedSpans:
    """Read both columns in one layout. ``end_of_log`` is ``observed_until`` as a `_MOMENT`."""
    to_moment = partial(_to_moment, layout=layout)
    start_moments = starts.mapped(to_moment, _MOMENT)
    end_moments = ends.mapped(to_moment, _MOMENT)
    if end_of_log is None:  # such rows get an error of their own, so must not count as unreadable
        end_moments[has_no_end] = start_moments[has_no_end]
    else:
        end_moments[has_no_end] = end_of_log
    seconds = (end_moments["seconds"] - start_moments["seconds"]).round(6)  # to microseconds
    return _ParsedSpans(start_moments, end_moments, seconds)


def _refuse_empty_starts(starts: Cells) -> None:
    is_empty = starts.texts == ""
    if is_empty.any():
        row = starts.rows[is_empty.argmax()]
        first_cell = brief(starts.table.filled(row)[0])
        raise InputError(
            f"{starts.quoted_first(is_empty)}; give the start, or remove the row ({first_cell}) "
            "if it is a note"
        )


def _refuse_unreadable(cells: Cells, moments: np.ndarray, options: TableOptions) -> None:
    is_unreadable = np.isnan(moments["seconds"])
    if is_unreadable.any():
        k = int(is_unreadable.argmax())
        raise InputError(f"{cells.quoted(k)}; {_remedy_for_unreadable(cells.texts[k], options)}")


def _remedy_for_unreadable(text: str, options: TableOptions) -> str:
    if timestamps.has_foreign_month(text):
        return "month names must be English, so export the dates with numbers, like 2026-03-02"
    retype = (
        "give a date and a time, like 2026-03-02 09:00, with an offset such as +01:00 if it has "
        "a time zone"
    )
    if not re.search(r"\d", text):
        return retype
    if options.timestamp_format:
        return f"{retype}, or correct timestamp_format, which does not fit it"
    return f"{retype}, or {_ADD_FORMAT}"


def _refuse_rival_layout(
    starts: Cells, seconds: np.ndarray, layout: str, rival_seconds: np.ndarray
) -> None:
    """Refuse the log if another layout also reads every row, and gives other spans."""
    if np.isnan(rival_seconds).any():
        return
    if layout == "ymd":
        # Taking days for years stretches attacks, so the layout that does that is no rival.
        if abs(rival_seconds).max() >= abs(seconds).max():
            return
        doubt = f"the year could come first; {_ADD_FORMAT}"
    else:
        doubt = "day and month could be swapped; add csv: {date_order: day-first} or month-first"
    differs = rival_seconds != seconds
    if differs.any():
        raise InputError(f"{starts.quoted_first(differs)}, which is ambiguous: {doubt}")


def _refuse_mixed_zones(
    starts: Cells, ends: Cells, parsed: _ParsedSpans, has_no_end: np.ndarray
) -> None:
    """Refuse a row in which only one of the start and the end has a time zone."""
    is_mixed = parsed.starts["has_zone"] != parsed.ends["has_zone"]
    is_mixed_by_until = is_mixed & has_no_end
    if is_mixed_by_until.any():
        k = int(is_mixed_by_until.argmax())
        start = starts.quoted(k)
        if parsed.ends["has_zone"][k]:
            raise InputError(f"observed_until has a time zone, but {start}; remove it")
        raise InputError(
            f"observed_until has no time zone, but {start}; add its offset, such as +01:00"
        )
    if is_mixed.any():
        raise InputError(
            f"{ends.quoted_first(is_mixed)}, and of it and its start only one has a time zone; "
            "give both one, or none"
        )
