"""Rows that sum up a log, which must not pass for attacks.

Three signs give one away: its label; that it lacks the date or number which the other rows have;
and that its value is a statistic of the others. The last two hold in any language.
"""

import re
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from mtd_gym.errors import InputError
from mtd_gym.fields import fold
from mtd_gym.files.kinds import words
from mtd_gym.files.log.columns import Columns
from mtd_gym.files.numerals import to_number
from mtd_gym.files.timestamps import is_timestamp

_LABELS = (
    "total totals subtotal sum mean average avg median std stdev stddev count minimum maximum "
    "summe gesamt mittelwert durchschnitt zwischensumme moyenne somme totale promedio totaal "
    "итого 合計 平均"
)
_SURE = set(_LABELS.split())
_LIKELY = {"min", "max", "sd", "all", "overall", "media"}  # these may also be names
_MOST_SUSPECTS = 50


class _Signs(NamedTuple):
    """For each row in use."""

    sure: np.ndarray  # its label leaves no doubt
    labelled: np.ndarray  # a summary's word stands anywhere in it
    hinted: np.ndarray  # a word such as max, which may be a name, stands in it and few others
    worded: np.ndarray  # a word stands where the others begin with a date or a number
    blank: np.ndarray  # it lacks a date or a number that the others have
    is_dated: bool


def refuse(
    columns: Columns,
    others: Collection[int],
    column: int,
    values: np.ndarray,
    rows: np.ndarray,
    is_bare: bool,
    warn: Callable[[str], None],
) -> None:
    """`values` are those of `column`, and `rows` are the ones in use.

    The rows are bare if no column beside the times, such as a name, vouches for each.
    """
    records, times, texts = columns.records, values[rows], columns[column].texts[rows]
    signs = _signs(columns, others, column, rows)
    summaries, doubts = np.flatnonzero(signs.sure)[:1].tolist(), []
    suspects = np.flatnonzero(signs.labelled | signs.hinted | signs.worded | signs.blank)
    for k in suspects.tolist() if len(suspects) <= _MOST_SUSPECTS else []:
        since = suspects[suspects < k].max(initial=-1)
        for block in (np.delete(times, suspects), times[since + 1 : k]):
            is_marked = signs.labelled[k] or signs.worded[k]
            found = set(_statistics(block, times[k], texts[k], is_marked))
            if found and (is_marked or len(block) > 2):
                summaries.append(k)
            elif found or (
                signs.hinted[k] and len(block) > 1 and times[k] in (min(block), max(block))
            ):
                doubts.append((k, "looks like a statistic of the other rows"))
    if summaries:
        row = records.body[rows[min(summaries)]]
        line, label = records.table.line(row), records.table.filled(row)[0]
        raise InputError(f"{line} is a summary ({label}), not a time; remove it")
    if is_bare and signs.worded.any():
        doubts.append((int(signs.worded.argmax()), "is unlike the other rows"))
    elif is_bare and not signs.is_dated:
        doubts += [*_unlabelled(times, texts), *_mean_rows(columns)]
    for k, why in doubts[:1]:
        line = records.table.line(records.body[rows[k]])
        warn(f"{line} {why}, and counts as an attack; remove it if it is a summary")


def _signs(columns: Columns, others: Collection[int], column: int, rows: np.ndarray) -> _Signs:
    names, is_dated = columns.names, False
    beside = [k for k in sorted(others) if fold(columns.records.labels[k]) not in names]
    sure, labelled, hinted, worded, blank = (np.zeros(len(rows), bool) for _ in range(5))
    for k in beside:
        cells = columns[k]
        is_regular = sum(map(_is_key, cells.texts[:100])) >= max(2, 0.4 * len(cells.texts[:100]))
        labelled |= (here := cells.shaped(lambda shape: _is_label(shape, _SURE, names))[rows])
        hinted |= cells.shaped(lambda shape: _is_label(shape, _LIKELY, names))[rows]
        if k < column or is_regular:  # further right stand notes
            sure |= here
        if is_regular:
            is_dated |= any(map(is_timestamp, cells.shapes))
            blank |= cells.shaped(lambda shape: not shape)[rows]
        if is_regular and k == beside[0]:
            worded |= cells.shaped(_is_no_date if is_dated else _is_no_key)[rows]
    sure |= hinted & worded
    return _Signs(sure, labelled, hinted & (hinted.sum() <= 2), worded, blank, is_dated)


def _has_digit(text: str) -> bool:
    return bool(re.search(r"\d", text))


def _is_key(text: str) -> bool:
    """A date, a number or a code such as RT-12."""
    return is_timestamp(text) or (" " not in text and _has_digit(text))


def _is_no_key(text: str) -> bool:
    return text.endswith("%") or (bool(text) and not _has_digit(text))


def _is_no_date(text: str) -> bool:
    """A date that we cannot read still has more digits than `Q1`."""
    return bool(text) and sum(map(str.isdigit, text)) < 3


def _is_label(text: str, labels: set[str], names: Collection[str]) -> bool:
    found = set(words(text)) - {"grand", "q", "of", "time"} if len(text) < 60 else set()
    return bool(found & labels) and fold(text) not in names and found <= labels.union(names)


def _decimals(text: str) -> int:
    return len(re.findall(r"(?<=[.,])\d+$|$", text)[0])


def _is_finer(text: str, block: np.ndarray) -> bool:
    """Whether a number has more decimals than any in `block`, as a mean tends to."""
    decimals = min(_decimals(text.rstrip("0")), 12)
    return decimals > 1 and np.allclose(block, block.round(decimals - 1), 0, 1e-12)


def _statistics(block: np.ndarray, value: float, text: str, rounded: bool) -> Iterator[str]:
    """Those of `block` that `value` equals: exactly, or as far as it shows decimals."""
    block = block[~np.isnan(block)]
    if len(block) < 2 or block.min() == block.max() == value:
        return
    slack = 0.5 * 10.0 ** -_decimals(text) if rounded or _is_finer(text, block) else 0.0
    for name, statistics in {
        "sum": [block.sum()],
        "mean": [block.mean()],
        "spread": [block.std(), block.std(ddof=1)],
        "median": [np.median(block)] if rounded else [],
        "extreme": [block.min(), block.max(), len(block)] if rounded else [],
    }.items():
        if np.isclose(value, statistics, 1e-9, slack).any():
            yield name


def _unlabelled(times: np.ndarray, texts: np.ndarray) -> Iterator[tuple[int, str]]:
    """With the arithmetic alone to go by, chance could be at work, so these only warn."""
    if len(times) < 4:
        return
    totals, start = np.cumsum(times), 3 if len(times) <= 6 else 4
    above = abs(times[start:] - totals[start - 1 : -1]) < 1e-9 * times[start:]
    if above.any():
        yield start + int(above.argmax()), "equals the sum of the rows above"
    if abs(2 * times[0] - totals[-1]) < 1e-9 * times[0]:
        yield 0, "equals the sum of the rows below"
    for k in range(max(3, len(times) - 3), len(times)):
        is_near = abs(totals[k - 1] / k - times[k]) < 0.01
        could_be = is_near and (k >= 10 or _is_finer(texts[k], times[:k]))
        if could_be and "mean" in _statistics(times[:k], times[k], texts[k], rounded=False):
            yield k, "equals the mean of the rows above"


def _mean_rows(columns: Columns) -> Iterator[tuple[int, str]]:
    """Side by side, a last row that is the mean in two columns is no chance."""
    records = columns.records
    named = [k for k, label in enumerate(records.labels) if fold(label) in columns.names][:2]
    if len(named) == 2 and len(records.body) > 3:
        both = [
            columns[k].mapped(lambda text: to_number(text.replace(",", "."), "."), float)
            for k in named
        ]
        if all(np.ptp(each) and np.isclose(each[-1], each[:-1].mean()) for each in both):
            yield -1, "equals the mean of the rows above"
