"""From delimited text to cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from mtd_gym.files.cells import Table, require_small
from mtd_gym.files.kinds import is_datum
from mtd_gym.files.numerals import is_number
from mtd_gym.files.timestamps import is_timestamp
from mtd_gym.utils import limits
from mtd_gym.utils.errors import InputError, brief

_DELIMITERS = ("\t", ";", "|", ",")  # the comma is last, since it may be a decimal mark
_NO_DELIMITER = "\x1f"
_SAMPLE_LINES, _SAMPLE_LENGTH = 200, 200_000
_PIECE_LENGTH, _MOST_SHARED = 20_000, 50_000
_RULE = re.compile(r"(?m)^(?=.*(?:---|:-|-:))[-+|: ]+\n")
_ROW_COUNT = re.compile(r"\n(\(\d+ rows?\)|\d+ rows? in set.*)\s*$")
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t| ])"[^"]*(?:""[^"]*)*"(?![^\n,;\t| ])')


def parse(
    text: str, encoding: str, decimal: str | None, separator: str | None, wide: bool
) -> Table:
    """A `wide` file is known to have several columns."""
    if len(text) > 2 * limits.VALUES and (lines := text.count("\n")) > limits.VALUES:
        require_small(max(lines - text.count("\n\n"), lines // 2))
    text = text.replace("\u200b", "").replace("\ufeff", "")
    # The rules and the count of rows, as Markdown, psql, MySQL and PowerShell print them.
    if rule := _RULE.search(text, 0, 2000):
        text = re.sub(rf"(?m)^{re.escape(rule[0][:-1])}$", "", text)
    if footer := _ROW_COUNT.search(text, max(len(text) - 60, 0)):
        text = text[: footer.start()]
    declared = re.match(r'"?sep=(.)"?[^\S\n]*\n', text, re.IGNORECASE)  # Excel's own hint
    if declared:
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text[:_SAMPLE_LENGTH], decimal, separator, wide)
    if delimiter != "," and re.match(rf'"\D.*\n"1"{re.escape(delimiter or "x")}', text):
        header, first = (row for _, row in itertools.islice(_rows(text[:9999], delimiter), 2))
        text = f'""{delimiter}' * (len(first) == len(header) + 1) + text  # R heads no row names
    mark, blanks = delimiter or _NO_DELIMITER, list[int]()
    grid = _plain_grid(text, mark) or _any_grid(text, mark, blanks)
    return Table.of(
        *grid, decimal=decimal, delimiter=delimiter, encoding=encoding, quoted_blanks=blanks
    )


def _plain_grid(text: str, mark: str) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Text with no quotes, whose lines are all as wide, needs only to be split."""
    if '"' in text or not mark.isascii() or mark == " ":
        return None
    text = text.rstrip("\n")
    others = bytes(set(range(256)) - {ord(mark), ord("\n")})
    skeleton = text.encode(errors="replace").translate(None, others) + b"\n"
    width = skeleton.index(b"\n") + 1
    count = len(skeleton) // width
    if skeleton != skeleton[:width] * count:
        return None
    require_small(count, width)
    texts = np.fromiter(itertools.chain.from_iterable(_pieces(text, mark)), object, count * width)
    return texts.reshape(count, width), np.arange(1, count + 1), np.full(count, width)


def _pieces(text: str, mark: str) -> Iterator[Iterable[str]]:
    """The cells of a text. While few differ, equal ones share a string, to stay in the cache."""
    has_spaces = not text.isascii() or " " in text or (mark != "\t" and "\t" in text)
    shared: dict[str, str] = {}
    start = 0
    while start <= len(text):
        end = text.find("\n", start + _PIECE_LENGTH)
        end = len(text) if end < 0 else end
        cells, start = text[start:end].replace(mark, "\n").split("\n"), end + 1
        cells = list(map(str.strip, cells)) if has_spaces else cells
        yield map(shared.setdefault, cells, cells) if len(shared) < _MOST_SHARED else cells


def _any_grid(text: str, mark: str, blanks: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    require_small(cells=text.count("\n") + text.count(mark) * (mark != " "))
    cells: list[str] = []
    lines, widths = [], []
    for line, row in _rows(text, mark):
        if len(row) == 1 and not row[0].strip():
            blanks.append(line)
        cells += row
        lines.append(line)
        widths.append(len(row))
    # An unclosed quote swallows the rest of the file into one cell.
    if text.count('"') % 2 and cells and "\n" in cells[-1].strip():
        raise InputError(f"line {lines[-1]}: a quote is never closed; close or remove it")
    if blanks:  # the reader gives the same for a line of spaces
        raw = text.split("\n")
        blanks[:] = [line for line in blanks if '"' in raw[line - 1]]
    require_small(len(widths), max(widths, default=1))
    texts = np.full((len(widths), max(widths, default=1)), "", object)
    trimmed = np.fromiter((cell.strip().replace("\n", " ") for cell in cells), object, len(cells))
    texts[np.arange(texts.shape[1]) < np.array(widths, int)[:, None]] = trimmed
    return texts, np.array(lines), np.array(widths)


def _rows(text: str, mark: str) -> Iterator[tuple[int, list[str]]]:
    reader, line = csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True), 1
    try:
        for row in reader:
            if row:
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not valid CSV ({error}); check its quotes") from None


def _delimiter(sample: str, decimal: str | None, separator: str | None, wide: bool) -> str:
    """The mark that splits the most rows into a datum and at least one more cell.

    A scenario's `separator` holds for each of its files but those that plainly have another.
    """
    sample = _QUOTED_CELL.sub(lambda cell: re.sub(r"[\n\t;|]", " ", cell[0]), sample)

    def split(mark: str) -> list[list[str]]:
        rows = []
        try:
            for _, row in itertools.islice(_rows(sample, mark), _SAMPLE_LINES):
                rows.append([cell.strip() for cell in row[:20]])
        except InputError:  # the wrong mark, or a fault that the full parse will name
            pass
        return [row for row in rows if any(row)]

    def is_record(row: list[str]) -> bool:
        """A title may have one date."""
        return len(row) > 1 and (any(map(is_datum, row)) or sum(map(is_timestamp, row)) > 1)

    scores = {mark: sum(map(is_record, split(mark))) for mark in _DELIMITERS if mark in sample}
    best = max(scores, key=lambda mark: scores[mark], default="")
    widths = [len(row) for row in split(best or _NO_DELIMITER)]
    is_even = min(widths, default=0) > 1
    if separator and (not is_even or (separator != " " and separator in sample)):
        return separator
    if not scores.get(best):
        last = [row[0] for row in split(_NO_DELIMITER)[-20:]][1:]
        if not is_even and not separator and last and all(map(_is_spaced, last)):
            raise InputError(
                f"rows such as {brief(last[-1])} are ambiguous; add csv: {{separator: ' '}} if "
                "spaces part the columns, or csv: {separator: ';'} if they group thousands"
            )
        return best if wide or is_even else ""
    if best != "," or wide:
        return best
    # Rows like 1,5 are two columns, or one with a decimal comma. A header tells which.
    whole = [is_datum(row[0]) for row in split(_NO_DELIMITER)]
    if True not in whole or not all(whole[whole.index(True) :]):
        return ","
    if whole[0]:
        return "" if decimal == "," else ","
    return "" if len(split(",")[: whole.index(True)][-1]) == 1 else ","


def _is_spaced(row: str) -> bool:
    """Like `1 120` or `T1003 1.5`, and unlike `90 min`."""
    has_number = " " in row and any(map(is_number, row.split()))
    return has_number and (is_number(row) or not (is_datum(row) or is_timestamp(row)))
