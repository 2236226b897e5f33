"""Which row names the columns of a list of records, and which column has a given name."""

from collections.abc import Collection

from mtd_gym.files.cells import Table
from mtd_gym.files.kinds import is_value
from mtd_gym.files.numerals import is_number
from mtd_gym.files.timestamps import is_timestamp
from mtd_gym.utils import limits
from mtd_gym.utils.errors import InputError, suggest
from mtd_gym.utils.fields import fold


class Records:
    """A table parted into its header, if it has one, and the rows below."""

    def __init__(self, table: Table, header: int | None) -> None:
        self.table, self.header = table, header
        self.body = range(0 if header is None else header + 1, len(table))
        self.labels: list[str] = (
            [""] * table.width if header is None else table.texts[header].tolist()
        )
        if header is not None:
            # Zeek and the W3C's log format begin the header with a cell that heads no column.
            is_wider = (table.widths[header + 1 :] < table.widths[header]).all()
            if is_wider and fold(self.labels[0]).rstrip(":") == "#fields":
                self.labels = [*self.labels[1:], ""]
            beyond = (table.texts[header + 1 :, table.widths[header] :] != "").any(axis=1)
            if beyond.any():
                raise InputError(
                    f"{table.line(self.body[beyond.argmax()])} has more cells than the header on "
                    f"{table.line(header)}; quote cells that have a comma, or complete the header"
                )

    def title(self, column: int) -> str:
        return repr(self.labels[column]) if self.labels[column] else f"number {column + 1}"

    def titles_but(self, used: Collection[int]) -> list[str]:
        """Of the other columns that hold anything."""
        others = (k for k in range(self.table.width) if k not in used)
        return [self.title(k) for k in others if any(self.table.texts[self.body.start :, k])]

    def find(self, label: str, key: str) -> int:
        if self.header is None:
            raise InputError(f"{key} is {label!r}, but the file has no header; add one")
        line = self.table.line(self.header)
        matches = [k for k, text in enumerate(self.labels) if fold(text) == fold(label)]
        if not matches:
            raise InputError(
                f"{key} {label!r} is not in the header on {line}; "
                + suggest(label, filter(None, self.labels))
            )
        if len(matches) > 1:
            raise InputError(f"{line} has the duplicate column {label!r}; rename one")
        return matches[0]


def top_rows(table: Table) -> range:
    return range(min(len(table), limits.TITLE_ROWS))


def labelled_header(table: Table, label: str) -> int | None:
    holds = [fold(label) in map(fold, table.filled(k)) for k in top_rows(table)[:100]] + [False]
    for k in range(len(holds) - 1):
        if holds[k] and (is_number(label) or not holds[k + 1]):  # a title may repeat the label
            return k
    return None


def guessed_header(table: Table, names: Collection[str]) -> int | None:
    """The row above the first record. `names` are folded, and may head columns or begin records."""
    if table.filled(0) == [str(k) for k in range(table.width - 1)] and not table.texts[0, 0]:
        return 0  # pandas' own labels, beside its index
    first = next((k for k in top_rows(table) if _is_record(table.filled(k), names)), None)
    if first is None:
        dated = (k for k in reversed(top_rows(table)) if any(map(is_timestamp, table.filled(k))))
        first = next(dated, 1)  # so that the error names a cell that we cannot read
    while 0 < first < len(table) and any(
        is_timestamp(above) and is_timestamp(below)
        for above, below in table.texts[first - 1 : first + 1].T
    ):
        first -= 1
    return first - 1 if first else None


def _is_record(filled: list[str], names: Collection[str]) -> bool:
    others = [text for text in filled if fold(text) not in names]
    if len(filled) - len(others) > 1 and not any(map(is_value, others)):
        return False
    return (len(filled) > 1 and fold(filled[0]) in names) or any(map(is_value, filled))
