"""Parsing delimited text, such as CSV or the printed output of a database, into a `Table`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtd_gym.files.cells import Table, require_small
from mtd_gym.files.dialect import NO_DELIMITER, csv_rows, guess_delimiter
from mtd_gym.files.repeated_cells import split_repeated_cells
from mtd_gym.utils import limits
from mtd_gym.utils.errors import InputError

# A line such as |---|---| below the header, and a footer such as "(3 rows)".
_RULE = re.compile(r"(?m)^(?=.*(?:---|:-|-:))[-+|: ]+\n")
_ROW_COUNT = re.compile(r"\n(\(\d+ rows?\)|\d+ rows? in set.*)\s*$")
_RULE_SEARCH_CHARACTERS = 2000
_ROW_COUNT_SEARCH_CHARACTERS = 60
_R_HEADER_SEARCH_CHARACTERS = 9999
_EXCEL_DELIMITER_HINT = re.compile(r'"?sep=(.)"?[^\S\n]*\n', re.IGNORECASE)
_MANY_CELLS = 500_000  # for fewer, compiled code saves less time than it takes to load


class _SplitText(NamedTuple):
    """The fields of a `Table` that come from splitting the text."""

    texts: np.ndarray
    lines: np.ndarray
    widths: np.ndarray
    quoted_blanks: Sequence[int] = ()


def parse(
    text: str, encoding: str, decimal: str | None, separator: str | None, wide: bool
) -> Table:
    """Split the content of a text file into cells.

    Args:
        text: The decoded content, with line feeds as its only line breaks.
        encoding: The encoding that it had, to be recorded in the table.
        decimal: The scenario's ``csv.decimal``, if it has one.
        separator: The scenario's ``csv.separator``, if it has one.
        wide: Whether the file is known to have several columns.
    """
    _refuse_too_many_lines(text)
    text = _without_decoration(text)
    if hint := _EXCEL_DELIMITER_HINT.match(text):
        delimiter = hint[1]
        text = text[hint.end() - 1 :]  # the line break stays, so that lines keep their numbers
    else:
        delimiter = guess_delimiter(text, decimal, separator, wide)
    if _lacks_header_of_row_names(text, delimiter):
        text = f'""{delimiter}{text}'

    split = _split_plain_text(text, delimiter or NO_DELIMITER)
    if split is None:
        split = _split_any_text(text, delimiter or NO_DELIMITER)
    table = Table(
        split.texts,
        split.lines,
        split.widths,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        quoted_blanks=split.quoted_blanks,
    )
    return table.without_empty_rows()


def _refuse_too_many_lines(text: str) -> None:
    """Refuse a text with too many rows at once, before time goes into splitting it."""
    if len(text) <= 2 * limits.VALUES:  # a row takes at least two characters
        return
    lines = text.count("\n")
    if lines > limits.VALUES:
        # Empty lines do not count, as long as they are at most half of all.
        require_small(rows=max(lines - text.count("\n\n"), lines // 2))


def _without_decoration(text: str) -> str:
    """Remove zero-width characters, horizontal rules, and a footer that counts the rows.

    Markdown, psql, MySQL and PowerShell print such rules and footers.
    """
    text = text.replace("\u200b", "").replace("\ufeff", "")
    if rule := _RULE.search(text, 0, _RULE_SEARCH_CHARACTERS):
        rule_line = rule[0].removesuffix("\n")
        text = re.sub(rf"(?m)^{re.escape(rule_line)}$", "", text)
    tail_start = max(len(text) - _ROW_COUNT_SEARCH_CHARACTERS, 0)
    if footer := _ROW_COUNT.search(text, tail_start):
        text = text[: footer.start()]
    return text


def _lacks_header_of_row_names(text: str, delimiter: str) -> bool:
    """Whether the text is from R's ``write.table``, whose header has no cell for the row names.

    Such a text begins with a quote, and its second line with ``"1"``. If the header's quote is
    still open there, that is an error.
    """
    if delimiter in ("", ","):
        return False
    if not re.match(rf'"\D.*\n"1"{re.escape(delimiter)}', text):
        return False
    rows = (row for _, row in csv_rows(text[:_R_HEADER_SEARCH_CHARACTERS], delimiter))
    header = next(rows)
    if any("\n" in cell for cell in header):
        raise _unclosed_quote(line=1)
    first_record = next(rows, [])  # a very long header leaves no room for it
    return len(first_record) == len(header) + 1


def _unclosed_quote(line: int) -> InputError:
    return InputError(f"line {line}: a quote is never closed; close or remove it")


def _split_plain_text(text: str, delimiter: str) -> _SplitText | None:
    """The fast path, for text with no quotes whose lines are equally wide. Other text gets None."""
    if '"' in text or not delimiter.isascii() or delimiter == " ":
        return None
    text = text.rstrip("\n")
    # With all but its delimiters and line breaks deleted, such text repeats its first line.
    other_bytes = bytes(set(range(256)) - {ord(delimiter), ord("\n")})
    skeleton = text.encode(errors="replace").translate(None, other_bytes) + b"\n"
    width = skeleton.index(b"\n") + 1
    row_count = len(skeleton) // width
    if skeleton != skeleton[:width] * row_count:
        return None
    require_small(row_count, width)
    cell_count = row_count * width
    texts = split_repeated_cells(text, delimiter, cell_count) if cell_count > _MANY_CELLS else None
    if texts is None:
        texts = _split_every_cell(text, delimiter)
    return _SplitText(
        texts=texts.reshape(row_count, width),
        lines=np.arange(1, row_count + 1),
        widths=np.full(row_count, width),
    )


def _split_every_cell(text: str, delimiter: str) -> np.ndarray:
    """The trimmed cells of a text with no quotes, row after row, as an array of strings."""
    cells = text.replace(delimiter, "\n").split("\n")
    may_have_spaces = not text.isascii() or " " in text or (delimiter != "\t" and "\t" in text)
    return np.fromiter(map(str.strip, cells) if may_have_spaces else cells, object, len(cells))


def _split_any_text(text: str, delimiter: str) -> _SplitText:
    """The general path, which allows quotes and rows of different widths."""
    estimated_cells = text.count("\n")
    if delimiter != " ":  # a run of spaces is one delimiter, so their number says little
        estimated_cells += text.count(delimiter)
    require_small(cells=estimated_cells)

    cells: list[str] = []
    lines = []
    widths = []
    blank_lines = []
    for line, row in csv_rows(text, delimiter):
        if len(row) == 1 and not row[0].strip():
            blank_lines.append(line)
        cells += row
        lines.append(line)
        widths.append(len(row))
    # An unclosed quote swallows the rest of the file into one cell.
    has_unpaired_quote = text.count('"') % 2 == 1
    if has_unpaired_quote and cells and "\n" in cells[-1].strip():
        raise _unclosed_quote(lines[-1])
    quoted_blanks = _lines_with_quotes(text, blank_lines)

    width = max(widths, default=1)
    require_small(len(widths), width)
    trimmed = np.fromiter((cell.strip().replace("\n", " ") for cell in cells), object, len(cells))
    is_in_file = np.arange(width) < np.array(widths, int)[:, None]
    texts = np.full((len(widths), width), "", object)
    texts[is_in_file] = trimmed
    return _SplitText(texts, np.array(lines), np.array(widths), quoted_blanks)


def _lines_with_quotes(text: str, blank_lines: list[int]) -> list[int]:
    """Tell lines of ``""`` from lines of spaces, for which the CSV reader gives the same row."""
    if not blank_lines:
        return []
    raw_lines = text.split("\n")
    return [line for line in blank_lines if '"' in raw_lines[line - 1]]
