"""The keys with which a scenario describes a log."""

from typing import NamedTuple

from mtd_gym.utils.errors import InputError


class LogKeys(NamedTuple):
    """What a scenario says about a log. The field names are the scenario's keys.

    Columns are given by their labels. A time or a timestamp may lie in several columns, such as a
    date and a time of day.

    Attributes:
        column: The columns of the attack times.
        start_column: The columns of the timestamps at which attacks started.
        end_column: The columns of the timestamps at which attacks ended.
        name_column: The column that names each row's configuration.
        finished_column: The column that says whether each attack finished.
        count_column: The column that says how many attacks each row stands for.
        observed_until: The timestamp that stands in for a missing end.
        unit: The unit of time of plain numbers, if it is not the scenario's.
        ignore_columns: Columns that should draw no warning.
        finished_values: The values in ``finished_column`` that mean finished.
        unfinished_values: The values in ``finished_column`` that mean unfinished.
    """

    column: tuple[str, ...] = ()
    start_column: tuple[str, ...] = ()
    end_column: tuple[str, ...] = ()
    name_column: str | None = None
    finished_column: str | None = None
    count_column: str | None = None
    observed_until: str | None = None
    unit: str | None = None
    ignore_columns: tuple[str, ...] = ()
    finished_values: tuple[str, ...] = ()
    unfinished_values: tuple[str, ...] = ()

    @property
    def labels(self) -> dict[str, tuple[str, ...]]:
        """The labels of the columns to read, by key, for the keys that are given."""
        return {
            key: (value,) if isinstance(value, str) else value
            for key, value in self._asdict().items()
            if key.endswith("column") and value
        }

    @property
    def all_labels(self) -> list[str]:
        """The labels of the columns to read, in one list."""
        return [label for labels in self.labels.values() for label in labels]

    def require_consistent(self) -> None:
        """Refuse keys that contradict each other, or that lack another key."""
        has_only_start_or_end = bool(self.start_column) != bool(self.end_column)
        if has_only_start_or_end or (self.column and self.start_column):
            raise InputError("give either column, or both start_column and end_column")
        if self.observed_until and not self.end_column:
            raise InputError("observed_until stands for an empty end, so it needs end_column")
        if (self.finished_values or self.unfinished_values) and not self.finished_column:
            raise InputError("finished_values and unfinished_values need finished_column")
        if self.unit and self.end_column:
            raise InputError("unit is that of plain numbers; leave it out beside start_column")
