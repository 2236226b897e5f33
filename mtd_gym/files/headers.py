"""Finding the header of a table with one record in each row, and its columns by their labels."""

from collections.abc import Collection

from mtd_gym.files.cells import Table
from mtd_gym.files.kinds import is_meant_as_number
from mtd_gym.files.numerals import is_number
from mtd_gym.files.timestamps import is_timestamp
from mtd_gym.utils import limits
from mtd_gym.utils.errors import InputError, suggest
from mtd_gym.utils.fields import fold

_ROWS_SEARCHED_FOR_A_LABEL = 100


class Records:
    """A table divided into its header, if it has one, and the records below.

    A record with more filled cells than the header has is an error.

    Attributes:
        table: The whole table, with any titles above the header.
        header: The row of the header, or None.
        body: The rows of the records.
        labels: The header's text for each column. All are "" if there is no header.
    """

    def __init__(self, table: Table, header: int | None) -> None:
        self.table = table
        self.header = header
        if header is None:
            self.body = range(len(table))
            self.labels = [""] * table.width
        else:
            self.body = range(header + 1, len(table))
            self.labels = _header_labels(table, header)
            _refuse_cells_beyond_header(table, header)

    def title(self, column: int) -> str:
        """A column's name for a message: its quoted label, or else "number 3"."""
        label = self.labels[column]
        return repr(label) if label else f"number {column + 1}"

    def titles_but(self, used: Collection[int]) -> list[str]:
        """The titles of the columns that hold anything, apart from the ``used`` ones."""
        return [
            self.title(column)
            for column in range(self.table.width)
            if column not in used and any(self.table.texts[self.body.start :, column])
        ]

    def find(self, label: str, key: str) -> int:
        """The one column with a label. Errors name ``key``, the scenario key that gave it."""
        if self.header is None:
            raise InputError(f"{key} is {label!r}, but the file has no header; add one")
        line = self.table.line(self.header)
        matches = [column for column, text in enumerate(self.labels) if fold(text) == fold(label)]
        if not matches:
            remedy = suggest(label, filter(None, self.labels))
            raise InputError(f"{key} {label!r} is not in the header on {line}; {remedy}")
        if len(matches) > 1:
            raise InputError(f"{line} has the duplicate column {label!r}; rename one")
        return matches[0]


def _header_labels(table: Table, header: int) -> list[str]:
    labels = table.texts[header].tolist()
    # Zeek and the W3C's log format begin the header with a cell that heads no column.
    is_wider_than_records = (table.widths[header + 1 :] < table.widths[header]).all()
    if is_wider_than_records and fold(labels[0]).rstrip(":") == "#fields":
        return [*labels[1:], ""]
    return labels


def _refuse_cells_beyond_header(table: Table, header: int) -> None:
    beyond_header = table.texts[header + 1 :, table.widths[header] :]
    is_too_wide = (beyond_header != "").any(axis=1)
    if is_too_wide.any():
        row = header + 1 + int(is_too_wide.argmax())
        raise InputError(
            f"{table.line(row)} has more cells than the header on "
            f"{table.line(header)}; quote cells that have a comma, or complete the header"
        )


def top_rows(table: Table) -> range:
    """The rows in which a header or the first record is looked for."""
    return range(min(len(table), limits.TITLE_ROWS))


def labelled_header(table: Table, label: str) -> int | None:
    """Find the header by a label that the scenario gives. Returns its row, or None."""
    rows_with_label = [
        row
        for row in top_rows(table)[:_ROWS_SEARCHED_FOR_A_LABEL]
        if fold(label) in map(fold, table.filled(row))
    ]
    for row in rows_with_label:
        # A title right above the header may repeat the label. So may a record, if it is a number.
        if is_number(label) or row + 1 not in rows_with_label:
            return row
    return None


def guessed_header(table: Table, names: Collection[str]) -> int | None:
    """Find the header as the row above the first record. Returns its row, or None.

    Args:
        table: The table.
        names: The folded names of the configurations, which may head columns or begin records.
    """
    pandas_labels = [str(column) for column in range(table.width - 1)]
    if table.filled(0) == pandas_labels and not table.texts[0, 0]:  # the index has no label
        return 0
    first_record = _first_record(table, names)
    # A record whose time is missing or unreadable still shows by its date.
    while 0 < first_record < len(table) and _has_date_above_date(table, first_record):
        first_record -= 1
    return first_record - 1 if first_record > 0 else None


def _first_record(table: Table, names: Collection[str]) -> int:
    for row in top_rows(table):
        if _is_record(table.filled(row), names):
            return row
    for row in reversed(top_rows(table)):
        if any(map(is_timestamp, table.filled(row))):
            return row
    return 1  # so that the error names a cell that we cannot read


def _has_date_above_date(table: Table, row: int) -> bool:
    """Whether some column has a date both in this row and in the row above."""
    pairs = zip(table.texts[row - 1], table.texts[row], strict=True)
    return any(is_timestamp(above) and is_timestamp(below) for above, below in pairs)


def _is_record(filled: list[str], names: Collection[str]) -> bool:
    """Whether a row's filled cells are data, rather than a title or a header."""
    others = [text for text in filled if fold(text) not in names]
    name_count = len(filled) - len(others)
    if name_count > 1 and not any(map(is_meant_as_number, others)):
        return False  # a header with a column for each configuration
    begins_with_name = len(filled) > 1 and fold(filled[0]) in names
    return begins_with_name or any(map(is_meant_as_number, filled))
