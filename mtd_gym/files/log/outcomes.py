"""Columns that say whether an attack finished."""

import json
import re
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np

from mtd_gym.files.kinds import words
from mtd_gym.files.log.columns import Columns
from mtd_gym.files.timestamps import is_timestamp
from mtd_gym.utils.errors import InputError
from mtd_gym.utils.fields import fold

_YES = "yes y true t 1 ja j wahr oui vrai si sí sim tak да ✓ ✔"
_NO = "no n false f 0 nein nee nej falsch non faux não nie нет ✗ ✘"
_FINISHED = "success successful succeeded finished compromised"
_UNFINISHED = "failure failed fail unsuccessful unfinished censored timeout blocked aborted"
_ANSWERS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)
_MEANINGS = _ANSWERS | dict.fromkeys(_FINISHED.split(), True)
_MEANINGS |= dict.fromkeys(_UNFINISHED.split(), False)
_SUCCESS = {*_FINISHED.split(), "completed", "erfolg", "erfolgreich"}
_VAGUE = {"done", "ok"}  # as a finished_column these mean success; unnamed, they may mean anything
_TOPICS = {"status", "state", "result", "outcome", "event"}
_FEW = 4


def _plain(text: str) -> str:
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", fold(text))


def _says_only(label: str, known: set[str]) -> bool:
    said = set(words(label)) - {"is", "was", "attack"}
    if {_ANSWERS.get(word) for word in said} >= {True, False}:  # a legend, as in (Y/N)
        said -= set(_ANSWERS)
    return bool(said) and said <= known


def _listing(values: Collection[str]) -> str:
    return json.dumps(sorted(values)[:8], ensure_ascii=False)


def unfinished(
    columns: Columns, column: int, finished: Sequence[str], stopped: Sequence[str], rows: np.ndarray
) -> np.ndarray:
    """For every row, though only `rows` need make sense. The lists are the user's values."""
    cells, label = columns[column], columns.records.labels[column]
    said = {_plain(text) for text in cells.distinct}
    stated = dict.fromkeys(map(_plain, finished), 1) | dict.fromkeys(map(_plain, stopped), 0)
    if len(stated) < len({*map(_plain, finished)}) + len({*map(_plain, stopped)}):
        raise InputError("a value is in both finished_values and unfinished_values; keep one")
    rest = -1 if bool(finished) == bool(stopped) else int(not finished)
    meanings = {"": -1} | (stated or _MEANINGS)
    answers = cells.mapped(lambda text: meanings.get(_plain(text), rest), int)
    remedy = f"of {_listing(said)}, list some under finished_values or unfinished_values"
    if (unknown := rows[answers[rows] < 0]).size:
        raise InputError(f"{cells.quoted(int(unknown[0]))}, whose meaning is not stated; {remedy}")
    if stated and not said & set(stated) and len(said) > 1:
        raise InputError(f"column {label!r} has none of the values that are listed; {remedy}")
    spelled = {tuple(words(unicodedata.normalize("NFKC", text))) for text in stated} - {()}
    for text in sorted(said - set(stated)):
        if tuple(words(unicodedata.normalize("NFKC", text))) in spelled:
            columns.warn(
                f"{text!r} in {label!r} is not quite a listed value, so it means the reverse"
            )
    if not stated and said & set(_ANSWERS) and not _says_only(label, _SUCCESS | _VAGUE):
        yes = _listing([text for text in said if _ANSWERS.get(text)] or ["1"])
        question = f"Does {yes} mean that the attack finished"
        remedy = f"Add finished_values: {yes} if so, and else unfinished_values: {yes}"
        if {"not", *_UNFINISHED.split()} & set(words(label)):
            raise InputError(f"{label!r} may say that it did not finish. {question}? {remedy}")
        columns.warn(f"in {label!r}, yes is read as finished. {question}? {remedy}")
    return answers == 0


def _are_ticks(values: set[str], count: int) -> bool:
    """Whether the filled cells of a column with gaps are marks or moments, and not notes."""
    if all(is_timestamp(text) or len(text) == 1 or text in _MEANINGS for text in values):
        return True
    return count > 1 and (len(values) == 1 or all(" " not in text for text in values))


def suspected_values(columns: Columns, k: int, is_code: bool) -> tuple[str, bool] | None:
    """If a column may record outcomes: the keys for its values, and whether it surely does."""
    cells, label = columns[k], columns.records.labels[k]
    said = set(map(_plain, cells.distinct if len(cells.shapes) < 20 else cells.shapes))
    meanings, filled = {_MEANINGS.get(text) for text in said - {""}}, said - {""}
    if _says_only(label, _SUCCESS) and False in meanings and None not in meanings:
        return "", True
    if "" in said and _are_ticks(filled, int((cells.texts != "").sum())):
        return " with unfinished_values: ['']", False
    is_about_it = (_SUCCESS | _VAGUE | _TOPICS | set(_UNFINISHED.split())) & set(words(label))
    repeats = 1 < len(filled) <= min(_FEW, len(cells) / 1.5) and not re.search(r"\d", "".join(said))
    is_mixed = len(said) > 1 and (is_about_it or meanings == {True, False})
    if repeats or is_mixed or (is_code and "0" in said) or filled & set(_UNFINISHED.split()):
        return f" with finished_values from {_listing(filled)}", False
    return None
