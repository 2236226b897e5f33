"""Tests of what kind of thing a cell holds, by which titles and headers are told from data.

The values themselves are read by `numerals`, `money`, `durations` and `timestamps`.
"""

import re

from mtd_gym.files.durations import is_duration, without_unfinished_mark
from mtd_gym.files.money import without_currency
from mtd_gym.files.numerals import is_number
from mtd_gym.utils.fields import fold

NULL_WORDS = ("nan", "nat", "na", "n/a", "null", "none")  # as programs write an empty cell
_PLACEHOLDERS = (*NULL_WORDS, "inf", "-inf", "-", "?")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?")  # such as #DIV/0!
_ROUGH_NUMBER = re.compile(r"[+\-−<>≤≥~≈$€£ ]*[\d.,][\w.,:%€ ]{0,24}[+*?]?")  # such as ~5 or 1O.5
_MOST_LETTERS_IN_A_ROUGH_NUMBER = 5


def is_time(text: str) -> bool:
    """Whether a text is a number or a duration, with or without a mark such as the + of ``48+``."""
    if is_number(text):
        return True
    plain = without_unfinished_mark(text)
    return is_number(plain) or is_duration(plain)


def is_amount(text: str) -> bool:
    """Whether a text is a number, with or without a currency."""
    return is_number(text) or is_number(without_currency(text))


def is_time_or_amount(text: str) -> bool:
    """Whether a text has the form of an attack time or of a cost."""
    return is_time(text) or is_amount(text)


def is_meant_as_number(text: str) -> bool:
    """Whether a cell stands for a number, readable or not. Such a cell is never a title."""
    if is_time_or_amount(text) or text.lower() in _PLACEHOLDERS:
        return True
    if _SPREADSHEET_ERROR.fullmatch(text):
        return True
    if not _ROUGH_NUMBER.fullmatch(text):
        return False
    return sum(map(str.isalpha, text)) <= _MOST_LETTERS_IN_A_ROUGH_NUMBER


def words(label: str) -> list[str]:
    """Split a header into its words, in lower case.

    Example:
        >>> words("Time (h)"), words("attack_time"), words("startedAt")
        (['time', 'h'], ['attack', 'time'], ['started', 'at'])
    """
    camel_case_split = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)
    return re.findall(r"[^\W\d_]+", fold(camel_case_split))
