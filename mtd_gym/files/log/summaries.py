"""Rows that sum up a log, which must not pass for attacks.

Only a label refuses a row. An odd row, or a statistic of the others, draws a warning.
"""

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from mtd_gym.files.kinds import words
from mtd_gym.files.log.columns import Columns
from mtd_gym.files.timestamps import is_timestamp
from mtd_gym.utils.errors import InputError
from mtd_gym.utils.fields import fold

_LABELS = (
    "total totals subtotal sum mean average avg median std stdev stddev count minimum maximum "
    "summe gesamt mittelwert durchschnitt zwischensumme moyenne somme totale promedio totaal "
    "итого 合計 平均"
)
_MOST_SUSPECTS = 50


def check(
    columns: Columns,
    others: Collection[int],
    column: int,
    values: np.ndarray,
    rows: np.ndarray,
    is_bare: bool,
) -> None:
    """`rows` are those in use. They are bare if no name or outcome vouches for each."""
    records, names, times = columns.records, columns.names, values[rows]
    sure, labelled, unlike, marked = (np.zeros(len(rows), bool) for _ in range(4))
    beside, is_dated = [k for k in sorted(others) if fold(records.labels[k]) not in names], False
    for k in beside:
        cells, top = columns[k], columns[k].texts[:100]
        is_keyed = sum(map(_is_key, top)) >= max(2, 0.4 * len(top))
        is_dated |= is_keyed and any(map(is_timestamp, top))
        labelled |= (here := cells.shaped(lambda shape: _is_label(shape, names))[rows])
        sure |= here & (k < column or is_keyed)  # further right stand notes
        marked |= cells.shaped({"min", "max", "" if is_keyed else "min"}.__contains__)[rows]
        if is_keyed and k == beside[0]:
            is_usual = is_timestamp if is_dated else _is_key
            unlike = (cells.shaped(bool) & ~cells.shaped(is_usual))[rows]
    suspects, texts = np.flatnonzero(labelled | unlike | marked), columns[column].texts[rows]
    rest = np.delete(times, suspects)
    computed = [k for k in suspects[:_MOST_SUSPECTS] if _is_statistic(times[k], texts[k], rest)]
    if summaries := [*np.flatnonzero(sure)[:1], *(k for k in computed if labelled[k])]:
        row = records.body[rows[min(summaries)]]
        line, label = records.table.line(row), records.table.filled(row)[0]
        raise InputError(f"{line} is a summary ({label}), not a time; remove it")
    doubts = [(k, "looks like a statistic of the other rows") for k in computed]
    doubts += [(k, "is unlike the other rows") for k in np.flatnonzero(unlike & is_bare)[:1]]
    if is_bare and not is_dated and len(times) > 3:
        doubts += _by_arithmetic(times, texts, len(beside) < len(others))
    for k, why in doubts[:1]:
        line = records.table.line(records.body[rows[k]])
        columns.warn(f"{line} {why}, and counts as an attack; remove it only if it is a summary")


def _is_key(text: str) -> bool:
    """A date, a number or a code such as RT-12."""
    return is_timestamp(text) or bool(re.fullmatch(r"\S*\d\S*(?<!%)", text))


def _is_label(text: str, names: Collection[str]) -> bool:
    found = set(words(text)) - {"grand", "q", "of", "time"} if len(text) < 60 else set()
    labels = set(_LABELS.split())
    return bool(found & labels) and fold(text) not in names and found <= labels.union(names)


def _rounding(text: str) -> float:
    return 0.5 * 10.0 ** -len(re.findall(r"(?<=[.,])\d+$|$", text)[0])


def _is_statistic(value: float, text: str, rest: np.ndarray) -> bool:
    """As far as its text shows decimals."""
    if len(rest := rest[~np.isnan(rest)]) < 2 or not np.ptp(rest):
        return False
    known = [each(rest) for each in (np.sum, np.mean, np.median, np.std, np.min, np.max, len)]
    return bool(np.isclose(value, [*known, rest.std(ddof=1)], 1e-9, _rounding(text)).any())


def _by_arithmetic(
    times: np.ndarray, texts: np.ndarray, is_wide: bool
) -> Iterator[tuple[Any, str]]:
    """Only matches that chance would seldom make. A wide log has several configurations."""
    totals, start = np.cumsum(times), 3 if len(times) <= 6 else 4
    for k in np.flatnonzero(abs(times[start:] - totals[start - 1 : -1]) < 1e-9 * times[start:])[:1]:
        yield start + k, "equals the sum of the rows above"
    if abs(2 * times[0] - totals[-1]) < 1e-9 * times[0]:
        yield 0, "equals the sum of the rows below"
    for k in range(max(3, len(times) - 3), len(times)):
        miss, rounding = abs(totals[k - 1] / k - times[k]), _rounding(texts[k].rstrip("0"))
        is_finer = miss <= rounding < min(0.05, *map(_rounding, texts[max(k - 50, 0) : k]))
        if (is_finer or (miss < 1e-9 * times[k] and (k >= 10 or is_wide))) and np.ptp(times):
            yield k, "equals the mean of the rows above"
