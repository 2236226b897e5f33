"""Finding rows that sum up a log, such as a total or a mean, which must not pass for attacks.

Only a label such as "Total" makes a row an error. (In this module, a label is a cell of that row,
not of the header.) A row that is unlike the others, or whose time is a statistic of theirs, draws a
warning.

An *ID column* is one in which many cells are dates, numbers or codes, as attacks have and summaries
do not. Here ``k`` is an index into the rows that are in use.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mtd_gym.files.kinds import words
from mtd_gym.files.log.columns import LogColumns
from mtd_gym.files.timestamps import is_timestamp
from mtd_gym.utils.errors import InputError
from mtd_gym.utils.fields import fold

_SUMMARY_WORDS = {
    *("total", "totals", "subtotal", "sum", "count", "minimum", "maximum"),
    *("mean", "average", "avg", "median", "std", "stdev", "stddev"),
    *("summe", "gesamt", "mittelwert", "durchschnitt", "zwischensumme"),
    *("moyenne", "somme", "totale", "promedio", "totaal", "итого", "合計", "平均"),
}
_FILLER_WORDS = {"grand", "q", "of", "time"}  # as in "Grand total" and "Q1 total"
_LONG_TEXT_CHARACTERS = 60  # from this length on, a cell is a note and no label
_SAMPLE_ROWS = 100  # the first records, by which an ID column is recognised
_LEAST_SHARE_OF_IDENTIFIERS = 0.4  # among those records
_MOST_SUSPECTS = 50  # rows whose time is compared with the statistics of the others
_ROWS_COMPARED_FOR_DECIMALS = 50
_RELATIVE_TOLERANCE = 1e-9


class _SummarySigns(NamedTuple):
    """What the columns beside the times show. Each array is a mask over the rows in use.

    Attributes:
        labelled: The row has a label such as "Total".
        surely_labelled: That label stands left of the times or in an ID column, so is no note.
        weakly_labelled: The row has "min" or "max", which may be a unit or a person, or has an
            empty cell in an ID column.
        odd: The leftmost column beside the times is an ID column, but the row's cell in it holds
            another kind of text, such as a word among dates.
        is_dated: Whether an ID column holds dates. This is one value for the whole log.
    """

    labelled: np.ndarray
    surely_labelled: np.ndarray
    weakly_labelled: np.ndarray
    odd: np.ndarray
    is_dated: bool


def check(
    columns: LogColumns,
    others: Collection[int],
    time_column: int,
    values: np.ndarray,
    rows: np.ndarray,
    has_only_times: bool,
) -> None:
    """Refuse the first row that is a summary, or warn of one row that may be.

    Args:
        columns: The log.
        others: The columns that are neither used nor ignored.
        time_column: The column of the times.
        values: The time in every record, or NaN.
        rows: The records in use.
        has_only_times: Whether only the times are read from each row. A name, an outcome or a
            start would vouch for its row, so that weak signs would not count.
    """
    records = columns.records
    times = values[rows]
    beside = [column for column in sorted(others) if not columns.is_headed_by_name(column)]
    signs = _find_signs(columns, beside, time_column, rows)
    suspects = np.flatnonzero(signs.labelled | signs.odd | signs.weakly_labelled)
    texts = columns[time_column].texts[rows]
    unsuspected = np.delete(times, suspects)
    statistics = [
        k for k in suspects[:_MOST_SUSPECTS] if _is_statistic(times[k], texts[k], unsuspected)
    ]

    summaries = [k for k in statistics if signs.labelled[k]]
    if signs.surely_labelled.any():
        summaries.append(signs.surely_labelled.argmax())
    if summaries:
        row = records.body[rows[min(summaries)]]
        label = records.table.filled(row)[0]
        raise InputError(f"{records.table.line(row)} is a summary ({label}), not a time; remove it")

    doubt: tuple[int, str] | None = None
    if statistics:
        doubt = statistics[0], "looks like a statistic of the other rows"
    elif has_only_times and signs.odd.any():
        doubt = int(signs.odd.argmax()), "is unlike the other rows"
    elif has_only_times and not signs.is_dated and len(times) > 3:
        has_several_configurations = len(beside) < len(others)
        running_sums = np.cumsum(times)
        doubt = _find_sum(times, running_sums)
        if doubt is None:
            doubt = _find_mean(times, running_sums, texts, has_several_configurations)
    if doubt is not None:
        k, reason = doubt
        line = records.table.line(records.body[rows[k]])
        columns.tables.warn(
            f"{line} {reason}, and counts as an attack; remove it only if it is a summary"
        )


def _find_signs(
    columns: LogColumns, beside: list[int], time_column: int, rows: np.ndarray
) -> _SummarySigns:
    """Look for signs of summaries in the columns ``beside`` the times, from left to right."""
    labelled = np.zeros(len(rows), bool)
    surely_labelled = np.zeros(len(rows), bool)
    weakly_labelled = np.zeros(len(rows), bool)
    odd = np.zeros(len(rows), bool)
    is_dated = False
    for column in beside:
        cells = columns[column]
        sample = cells.texts[:_SAMPLE_ROWS]
        identifier_count = sum(map(_is_identifier, sample))
        is_id_column = identifier_count >= max(2, _LEAST_SHARE_OF_IDENTIFIERS * len(sample))
        if is_id_column and any(map(is_timestamp, sample)):
            is_dated = True
        has_label = cells.shaped(lambda shape: _is_summary_label(shape, columns.names))[rows]
        labelled |= has_label
        if column < time_column or is_id_column:  # further right stand notes
            surely_labelled |= has_label
        weak_labels = {"min", "max", ""} if is_id_column else {"min", "max"}
        weakly_labelled |= cells.shaped(weak_labels.__contains__)[rows]
        if is_id_column and column == beside[0]:
            is_usual = is_timestamp if is_dated else _is_identifier
            is_filled = cells.shaped(bool)
            odd = (is_filled & ~cells.shaped(is_usual))[rows]
    return _SummarySigns(labelled, surely_labelled, weakly_labelled, odd, is_dated)


def _is_identifier(text: str) -> bool:
    """Whether a text is a date, a number or a code such as RT-12. A percentage is not."""
    return is_timestamp(text) or bool(re.fullmatch(r"\S*\d\S*(?<!%)", text))


def _is_summary_label(text: str, names: Collection[str]) -> bool:
    """Whether a text is like "Total" or "Mean of web", and is not a configuration's name."""
    if len(text) >= _LONG_TEXT_CHARACTERS:
        return False
    found = set(words(text)) - _FILLER_WORDS
    if not found & _SUMMARY_WORDS or fold(text) in names:
        return False
    return found <= _SUMMARY_WORDS.union(names)


def _rounding_error(text: str) -> float:
    """Half a unit in the last decimal place that a number's text shows."""
    decimals = re.search(r"(?<=[.,])\d+$", text)
    places = len(decimals[0]) if decimals else 0
    return 0.5 * 10.0**-places


def _is_statistic(value: float, text: str, times: np.ndarray) -> bool:
    """Whether a value is a common statistic of the times, as far as its text shows decimals."""
    times = times[~np.isnan(times)]
    if len(times) < 2 or np.ptp(times) == 0:
        return False
    statistics = [
        times.sum(),
        times.mean(),
        np.median(times),
        times.std(),
        times.std(ddof=1),
        times.min(),
        times.max(),
        len(times),
    ]
    matches = np.isclose(value, statistics, rtol=_RELATIVE_TOLERANCE, atol=_rounding_error(text))
    return bool(matches.any())


# With no label to go by, the next two accept only matches that chance would seldom make. Each
# returns a row k and the reason to doubt it, or None.


def _find_sum(times: np.ndarray, running_sums: np.ndarray) -> tuple[int, str] | None:
    """Look for a row that is the sum of all rows above it, or a first row that sums the rest."""
    least_terms = 3 if len(times) <= 6 else 4  # a sum of fewer rows could match by chance
    candidates = times[least_terms:]
    sums_above = running_sums[least_terms - 1 : -1]
    is_sum = abs(candidates - sums_above) < _RELATIVE_TOLERANCE * candidates
    if is_sum.any():
        return least_terms + int(is_sum.argmax()), "equals the sum of the rows above"
    if abs(2 * times[0] - running_sums[-1]) < _RELATIVE_TOLERANCE * times[0]:
        return 0, "equals the sum of the rows below"
    return None


def _find_mean(
    times: np.ndarray, running_sums: np.ndarray, texts: np.ndarray, has_several_configurations: bool
) -> tuple[int, str] | None:
    """Look for the mean of at least three rows among the last three rows."""
    for k in range(max(3, len(times) - 3), len(times)):
        miss = abs(running_sums[k - 1] / k - times[k])
        rounding = _rounding_error(texts[k].rstrip("0"))
        # A computed mean tends to show two or more decimals, and more than the rows above do.
        texts_above = texts[max(k - _ROWS_COMPARED_FOR_DECIMALS, 0) : k]
        has_more_decimals = rounding < min(0.05, *map(_rounding_error, texts_above))
        is_rounded_mean = has_more_decimals and miss <= rounding
        # In a short column on its own, an exact match may be chance.
        exact_match_counts = k >= 10 or has_several_configurations
        is_exact_mean = exact_match_counts and miss < _RELATIVE_TOLERANCE * times[k]
        if (is_rounded_mean or is_exact_mean) and np.ptp(times) != 0:
            return k, "equals the mean of the rows above"
    return None
