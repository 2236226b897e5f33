"""Parsing one sheet of an xlsx, xls or ods workbook into a `Table`.

calamine reads the values, and `sheet_scan` supplies what calamine leaves out. Each value is then
written as text, so that workbooks and CSV files share all later stages.
"""

import io
from collections.abc import Iterable
from datetime import date, time, timedelta

import numpy as np
import python_calamine

from mtd_gym.files.cells import Table
from mtd_gym.files.kinds import is_meant_as_number
from mtd_gym.files.numerals import is_ambiguous
from mtd_gym.files.sheet_scan import CellPosition, SheetScan, scan_sheets
from mtd_gym.utils.errors import InputError, brief, suggest
from mtd_gym.utils.fields import fold

_CellValue = int | float | str | bool | time | date | timedelta
_SECONDS_PER_DAY = 86400


def parse(data: bytes, sheet: str | None, decimal: str | None) -> Table:
    """Read a sheet's cells as text.

    Args:
        data: The content of the file.
        sheet: The sheet's name. It may be None if only one visible sheet holds anything.
        decimal: The scenario's ``csv.decimal``, if it has one. Numbers are written with it.
    """
    try:
        scans = scan_sheets(data)  # first, since it enforces the size limits
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        name = _choose_sheet(book, scans, sheet)
        chosen = book.get_sheet_by_name(name)
        rows = chosen.to_python(skip_empty_area=False)
        merged = chosen.merged_cell_ranges
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in calamine's Rust code is no Exception
        raise InputError(
            f"cannot read the workbook ({str(error)[:100]}); if it is damaged or has a password, "
            "save it again without one, or export it as CSV"
        ) from None

    scan = scans[name]
    _restore_long_durations(rows, scan)
    row_count = max(scan.rows, len(rows), 1)
    width = max(scan.columns, *map(len, rows), 1)
    texts = np.full((row_count, width), "", object)
    mark = decimal or "."
    for row, values in enumerate(rows):
        texts[row, : len(values)] = [_to_text(value, mark) for value in values]
    _fill_merged_names(texts, merged or scan.merged)
    for position, error_text in scan.errors.items():
        texts[position] = error_text
    table = Table(
        texts,
        lines=np.arange(1, row_count + 1),
        widths=np.full(row_count, width),
        decimal=decimal,
        sheet=name,
        hidden=scan.hidden,
        number_formats=_number_formats_by_column(rows, scan),
    )
    return table.without_empty_rows()


def _choose_sheet(
    book: python_calamine.CalamineWorkbook, scans: dict[str, SheetScan], sheet: str | None
) -> str:
    if sheet is not None:
        for name in scans:
            if fold(name) == fold(sheet):
                return name
        raise InputError(f"sheet {brief(sheet)} is not in the workbook; {suggest(sheet, scans)}")
    visible = [
        metadata.name
        for metadata in book.sheets_metadata
        if metadata.visible == python_calamine.SheetVisibleEnum.Visible
    ]
    candidates = [name for name in visible if name in scans and scans[name].rows > 0]
    if not candidates:
        candidates = visible[:1]  # it will be reported as empty
    if len(candidates) != 1:
        raise InputError(
            f"the workbook has several sheets; add a sheet key, and {suggest('', candidates)}"
        )
    return candidates[0]


def _restore_long_durations(rows: list[list[_CellValue]], scan: SheetScan) -> None:
    """Correct durations of a day or more in a clock's format, which calamine takes for dates."""
    for (row, column), days in scan.days.items():
        if isinstance(rows[row][column], date | time):
            rows[row][column] = timedelta(seconds=round(days * _SECONDS_PER_DAY, 3))


def _fill_merged_names(
    texts: np.ndarray, merged: Iterable[tuple[CellPosition, CellPosition]]
) -> None:
    """Copy a name that is merged down over several records into each of them."""
    row_count, width = texts.shape
    for (top, left), (bottom, right) in merged:
        is_one_column = left == right
        is_below_first_row = top > 0
        is_in_table = top < row_count and right < width
        if is_one_column and is_below_first_row and is_in_table:
            text = texts[top, left]
            if not is_meant_as_number(text):
                texts[top : bottom + 1, left] = text


def _number_formats_by_column(rows: list[list[_CellValue]], scan: SheetScan) -> dict[int, set[str]]:
    formats: dict[int, set[str]] = {}
    for (row, column), format_words in scan.number_formats.items():
        if isinstance(rows[row][column], int | float):
            formats.setdefault(column, set()).add(format_words)
    return formats


def _to_text(value: _CellValue, mark: str) -> str:
    """Write a value as a CSV file would have it, in a form that can mean only one thing."""
    if isinstance(value, str):
        return " ".join(value.replace("\u200b", "").replace("\0", "").split())
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        text = repr(value).removesuffix(".0")
        has_three_decimals = text[-4:-3] == "."
        if has_three_decimals and is_ambiguous(text):
            text += "0"  # 1.125 could be a grouped thousand, and 1.1250 cannot
        return text.replace(".", mark)
    if isinstance(value, timedelta):
        sign = "-" if value.days < 0 else ""
        hours, rest = divmod(abs(value), timedelta(hours=1))
        return sign + str(hours) + str(rest).removeprefix("0")  # the rest prints as 0:mm:ss
    if isinstance(value, time):
        return value.isoformat()
    return str(value)
