"""Rows that sum up a log, which must not pass for attacks.

Three signs give one away: its label; that it lacks the date or number which the other rows have;
and that its value is a statistic of the others. The last two hold in any language.
"""

import re
from collections.abc import Callable, Collection, Iterator

import numpy as np

from mtd_gym.errors import InputError
from mtd_gym.fields import fold
from mtd_gym.files.kinds import words
from mtd_gym.files.log.columns import Columns
from mtd_gym.files.timestamps import is_timestamp

_LABELS = (
    "total totals subtotal sum mean average avg median std stdev stddev count minimum maximum "
    "summe gesamt mittelwert durchschnitt zwischensumme moyenne somme totale promedio totaal "
    "итого 合計 平均"
)
_SURE = set(_LABELS.split())
_LIKELY = _SURE | {"min", "max", "sd", "all", "overall", "media"}  # these may also be names
_MOST_SUSPECTS = 50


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
    records, times, texts = columns.records, values[rows], columns[column].texts
    labels = [k for k in sorted(others) if fold(records.labels[k]) not in columns.names]
    sure, likely, worded, blank = (np.zeros(len(rows), bool) for _ in range(4))
    is_dated = False
    for k in labels:
        cells = columns[k]
        is_regular = sum(map(_is_key, cells.texts[:100])) >= max(2, 0.4 * len(cells.texts[:100]))
        if is_regular:
            is_dated |= any(map(is_timestamp, cells.shapes))
            blank |= cells.shaped(lambda shape: not shape)[rows]
        if is_regular and k == labels[0]:
            worded |= cells.shaped(lambda shape: shape and not _has_digit(shape))[rows]
        if k < column or is_regular:  # further right stand notes
            sure |= cells.shaped(lambda shape: _is_label(shape, _SURE, columns.names))[rows]
            likely |= cells.shaped(lambda shape: _is_label(shape, _LIKELY, columns.names))[rows]

    def about(position: int) -> tuple[str, str]:
        row = records.body[rows[position]]
        return records.table.line(row), records.table.filled(row)[0]

    def fail(position: int) -> InputError:
        line, label = about(position)
        return InputError(f"{line} is a summary ({label}), not a time; remove it")

    if (certain := sure | (likely & worded)).any():
        raise fail(int(certain.argmax()))
    suspects = np.flatnonzero(likely | worded | blank)
    plain = np.delete(np.arange(len(rows)), suspects) if len(suspects) else None
    for position in suspects.tolist() if len(suspects) <= _MOST_SUSPECTS else []:
        assert plain is not None
        since = suspects[suspects < position].max(initial=-1)
        for block in (times[plain], times[since + 1 : position]):
            found = set(
                _statistics(block, times[position], texts[rows[position]], worded[position])
            )
            if found and (worded[position] or (found - {"median", "extreme"} and len(block) > 2)):
                raise fail(position)
    if is_bare and worded.any():
        doubts = [(int(worded.argmax()), "is unlike the other rows")]
    else:
        doubts = list(_unlabelled(times, texts[rows[-1]])) if is_bare and not is_dated else []
    for position, why in doubts:
        warn(f"{about(position)[0]} {why}, and counts as an attack; remove it if it is a summary")


def _has_digit(text: str) -> bool:
    return bool(re.search(r"\d", text))


def _is_key(text: str) -> bool:
    """A date, a number or a code such as RT-12."""
    return is_timestamp(text) or (" " not in text and _has_digit(text))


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


def _unlabelled(times: np.ndarray, last_text: str) -> Iterator[tuple[int, str]]:
    """With the arithmetic alone to go by, chance could be at work, so these only warn."""
    if len(times) < 4 or not times.max() > 0:
        return
    totals, start = np.cumsum(times), min(4, len(times) - 1)
    above = abs(times[start:] - totals[start - 1 : -1]) < 1e-9 * times[start:]
    if above.any():
        yield start + int(above.argmax()), "equals the sum of the rows above"
    elif np.isclose(2 * times[0], totals[-1], 1e-9, 0):
        yield 0, "equals the sum of the rows below"
    elif (len(times) > 10 or _is_finer(last_text, times[:-1])) and "mean" in _statistics(
        times[:-1], times[-1], last_text, rounded=False
    ):
        yield len(times) - 1, "equals the mean of the rows above"
