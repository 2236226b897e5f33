"""Splitting delimited text into rows, and guessing which delimiter it has."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

from mtd_gym.files.kinds import is_time_or_amount
from mtd_gym.files.numerals import is_number
from mtd_gym.files.timestamps import is_timestamp
from mtd_gym.utils.errors import InputError, brief

NO_DELIMITER = "\x1f"  # a control character, by which a single column is "split"

_DELIMITERS = ("\t", ";", "|", ",")  # the first wins a tie, and a comma may be a decimal mark
_SAMPLE_CHARACTERS = 200_000
_SAMPLE_ROWS = 200
_SAMPLE_COLUMNS = 20
_ROWS_CHECKED_FOR_SPACES = 20
# Text in quotes, with "" for a quote inside, that has a possible delimiter or the edge of its line
# on both sides.
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t| ])"[^"]*(?:""[^"]*)*"(?![^\n,;\t| ])')


def csv_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line on which each row starts, and the row's cells. Empty lines are skipped."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row:
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not valid CSV ({error}); check its quotes") from None


def guess_delimiter(text: str, decimal: str | None, separator: str | None, wide: bool) -> str:
    """Find the delimiter that splits the most rows at the top of a text into records.

    Args:
        text: The content of the file.
        decimal: The scenario's ``csv.decimal``, if it has one.
        separator: The scenario's ``csv.separator``, if it has one. It holds for each of the
            scenario's files, except for those that plainly have another delimiter.
        wide: Whether the file is known to have several columns.

    Returns:
        The delimiter, or "" for a single column.
    """
    sample = _QUOTED_CELL.sub(_without_delimiters, text[:_SAMPLE_CHARACTERS])
    record_counts = {
        delimiter: sum(map(_is_record, _top_rows(sample, delimiter)))
        for delimiter in _DELIMITERS
        if delimiter in sample
    }
    best = max(record_counts, key=lambda delimiter: record_counts[delimiter], default="")
    widths = [len(row) for row in _top_rows(sample, best or NO_DELIMITER)]
    splits_every_row = min(widths, default=0) > 1

    if separator:
        # Spaces occur in most files, so they are no evidence.
        separator_occurs = separator != " " and separator in sample
        if separator_occurs or not splits_every_row:
            return separator
    if not record_counts.get(best):
        if not splits_every_row:
            _refuse_spaced_rows(sample)
        return best if wide or splits_every_row else ""
    if best == "," and not wide and _is_one_column_with_commas(sample, decimal):
        return ""
    return best


def _without_delimiters(quoted_cell: re.Match[str]) -> str:
    """Blank out the line breaks and delimiters in a quoted cell. Commas may be part of a number."""
    return re.sub(r"[\n\t;|]", " ", quoted_cell[0])


def _top_rows(sample: str, delimiter: str) -> list[list[str]]:
    """The trimmed cells of the first rows that are not empty, if split by this delimiter."""
    rows = []
    try:
        for _, row in itertools.islice(csv_rows(sample, delimiter), _SAMPLE_ROWS):
            rows.append([cell.strip() for cell in row[:_SAMPLE_COLUMNS]])
    except InputError:  # the wrong delimiter, or a fault that the full parse will name
        pass
    return [row for row in rows if any(row)]


def _is_record(row: list[str]) -> bool:
    """Whether a row has several cells, with a time, an amount or two dates among them."""
    if len(row) <= 1:
        return False
    # One date is not enough, since a title may have one.
    return any(map(is_time_or_amount, row)) or sum(map(is_timestamp, row)) > 1


def _refuse_spaced_rows(sample: str) -> None:
    """Refuse a text in which spaces could either part columns or group thousands."""
    last_rows = _top_rows(sample, NO_DELIMITER)[-_ROWS_CHECKED_FOR_SPACES:]
    lines = [row[0] for row in last_rows[1:]]  # the first may be the header
    if lines and all(map(_may_be_parted_by_spaces, lines)):
        raise InputError(
            f"rows such as {brief(lines[-1])} are ambiguous; add csv: {{separator: ' '}} if "
            "spaces part the columns, or csv: {separator: ';'} if they group thousands"
        )


def _may_be_parted_by_spaces(line: str) -> bool:
    """Whether a line is like ``1 120`` or ``T1003 1.5``, and unlike ``90 min``."""
    if " " not in line or not any(map(is_number, line.split())):
        return False
    return is_number(line) or not (is_time_or_amount(line) or is_timestamp(line))


def _is_one_column_with_commas(sample: str, decimal: str | None) -> bool:
    """Whether rows like ``1,5`` are one number each, rather than two columns.

    A header tells which, by its number of cells. Without one, the scenario's decimal mark does.
    """
    is_one_value = [is_time_or_amount(row[0]) for row in _top_rows(sample, NO_DELIMITER)]
    if not any(is_one_value):
        return False
    first_value = is_one_value.index(True)
    if not all(is_one_value[first_value:]):
        return False
    if first_value == 0:
        return decimal == ","
    rows_above = _top_rows(sample, ",")[:first_value]
    return len(rows_above[-1]) == 1
