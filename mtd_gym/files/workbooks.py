"""From a sheet of an xlsx, xls or ods workbook to cells."""

import io
from datetime import date, time, timedelta
from typing import Any

import numpy as np
import python_calamine

from mtd_gym.files.cells import Table
from mtd_gym.files.kinds import is_value
from mtd_gym.files.numerals import is_ambiguous
from mtd_gym.files.sheet_scan import Scan, scan_sheets
from mtd_gym.utils.errors import InputError, brief, suggest
from mtd_gym.utils.fields import fold


def parse(data: bytes, sheet: str | None, decimal: str | None) -> Table:
    try:
        scans = scan_sheets(data)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        name = _choose(book, scans, sheet)
        cells = book.get_sheet_by_name(name)
        rows: Any = cells.to_python(skip_empty_area=False)
        merged = cells.merged_cell_ranges
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the reader is no Exception
        raise InputError(
            f"cannot read the workbook ({str(error)[:100]}); if it is damaged or has a password, "
            "save it again without one, or export it as CSV"
        ) from None

    scan = scans[name]
    for (row, column), days in scan.days.items():
        if isinstance(rows[row][column], date | time):  # a day or more, in a format for the clock
            rows[row][column] = timedelta(seconds=round(days * 86400, 3))
    texts = np.full(
        (max(scan.rows, len(rows), 1), max(scan.columns, *map(len, rows), 1)), "", object
    )
    for k, row in enumerate(rows):
        texts[k, : len(row)] = [_text(value, decimal or ".") for value in row]
    for (top, left), (bottom, right) in merged or scan.merged:
        inside = top < len(texts) and left == right < texts.shape[1]
        if inside and top and not is_value(texts[top, left]):  # a name that spans several records
            texts[top : bottom + 1, left] = texts[top, left]
    for place, fault in scan.faults.items():
        texts[place] = fault
    count, width = texts.shape
    formats: dict[int, set[str]] = {}
    for (row, column), shown in scan.number_formats.items():
        if isinstance(rows[row][column], int | float):
            formats.setdefault(column, set()).add(shown)
    layout = texts, np.arange(1, count + 1), np.full(count, width)
    return Table.of(
        *layout, decimal=decimal, sheet=name, hidden=scan.hidden, number_formats=formats
    )


def _choose(book: Any, scans: dict[str, Scan], sheet: str | None) -> str:
    if sheet is not None:
        for name in scans:
            if fold(name) == fold(sheet):
                return name
        raise InputError(f"sheet {brief(sheet)} is not in the workbook; {suggest(sheet, scans)}")
    visible = python_calamine.SheetVisibleEnum.Visible
    shown = [each.name for each in book.sheets_metadata if each.visible == visible]
    filled = [name for name in shown if name in scans and scans[name].rows] or shown[:1]
    if len(filled) != 1:
        raise InputError(
            f"the workbook has several sheets; add a sheet key, and {suggest('', filled)}"
        )
    return filled[0]


def _text(value: Any, mark: str) -> str:
    """A cell as a CSV file would have it, in a form that can mean only one thing."""
    if isinstance(value, str):
        return " ".join(value.replace("\u200b", "").replace("\0", "").split())
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        text = repr(value).removesuffix(".0")
        return (text + "0" if text[-4:-3] == "." and is_ambiguous(text) else text).replace(
            ".", mark
        )
    if isinstance(value, timedelta):
        hours, rest = divmod(abs(value), timedelta(hours=1))
        return "-" * (value.days < 0) + str(hours) + str(rest)[1:]
    return value.isoformat() if isinstance(value, time) else str(value)
