"""Columns that say whether an attack finished."""

from collections.abc import Callable, Collection

import numpy as np

from mtd_gym.errors import InputError
from mtd_gym.fields import fold
from mtd_gym.files.kinds import words
from mtd_gym.files.log.columns import Columns

_YES = "yes y true t 1 1.0 1,0 ja j wahr oui vrai si sí sim tak да ✓ ✔"
_NO = "no n false f 0 0.0 0,0 nein nee nej falsch non faux não nie нет ✗ ✘"
_FINISHED = "success successful succeeded finished compromised"
_UNFINISHED = "failure failed fail unsuccessful unfinished censored"
_ANSWERS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)
_VERDICTS = dict.fromkeys(_FINISHED.split(), True) | dict.fromkeys(_UNFINISHED.split(), False)
_MEANINGS = _ANSWERS | _VERDICTS

# In a header or a cell, these speak of an attack that did not finish.
_SETBACKS = {*_UNFINISHED.split(), "timeout", "blocked", "aborted", "stopped", "ongoing", "running"}
_SETBACKS |= {
    "timed out",
    "not compromised",
    "in progress",
    "fehlgeschlagen",
    "abgebrochen",
    "échec",
}
_SUCCESSES = {*_FINISHED.split(), "completed", "erfolg", "erfolgreich", "succès", "éxito"}
_TOPICS = {"status", "state", "result", "outcome", "event", "done", "owned", "pwned"}
_TOPICS |= {"ergebnis", "résultat", "resultado"}


def _is_inverted(label: str) -> bool:
    return bool((_SETBACKS | {"not"}).intersection(words(label))) and not (
        _SUCCESSES.intersection(words(label)) and "not" not in words(label)
    )


def unfinished(columns: Columns, column: int, marked: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For every row, though only `rows` need make sense. `marked` is what the times say."""
    cells, label = columns[column], columns.records.labels[column]
    if _is_inverted(label) and any(fold(text) in _ANSWERS for text in cells.distinct):
        raise InputError(
            f"finished_column is {label!r}, where yes seems to mean that it did not finish; "
            "give a column where yes means that the attack did, or rename this one"
        )
    answers = cells.mapped(lambda text: _MEANINGS.get(fold(text), -1), int)
    for wrong, fault in (
        (answers < 0, "; write yes or no, true or false, or 1 or 0"),
        (marked & (answers > 0), ", but its time is that of an unfinished attack; correct one"),
    ):
        if wrong[rows].any():
            raise InputError(cells.quoted(int(rows[wrong[rows].argmax()])) + fault)
    return answers == 0


def refuse_ignoring(columns: Columns, others: Collection[int], warn: Callable[[str], None]) -> None:
    """Stop at a column that surely records failures, and warn of one that may."""
    for k in sorted(others):
        cells, label = columns[k], columns.records.labels[k]
        if fold(label) in columns.names or columns.is_index(k):
            continue
        said = set(map(fold, cells.distinct if len(cells.shapes) < 20 else cells.shapes))
        meanings = {_MEANINGS.get(text) for text in said - {""}}
        is_about_it = (_SUCCESSES | _SETBACKS | _TOPICS).intersection(words(label))
        failure = _is_inverted(label)  # the answer that means it
        has_failures = None not in meanings and failure in meanings
        message = (
            f"column {columns.records.title(k)} looks like a record of which attacks finished, but "
            f"all would count as compromises; add finished_column: {label or 'its header'}, or "
            f"ignore_columns: [{label or 'its header'}] if it is not"
        )
        if has_failures and _SUCCESSES.intersection(words(label)):
            raise InputError(message)
        is_mixed = len(said) > 1 and (None in meanings or "" in said)
        if (
            (has_failures and (is_about_it or len(said) > 1))
            or (is_about_it and is_mixed)
            or said & _SETBACKS
        ):
            warn(message)
