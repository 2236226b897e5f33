"""What a cell looks like. `numerals`, `durations` and `timestamps` say what it is worth."""

import re

from mtd_gym.files.durations import is_duration, unmarked
from mtd_gym.files.money import bare
from mtd_gym.files.numerals import is_number
from mtd_gym.utils.fields import fold

NOTHING = ("nan", "nat", "na", "n/a", "null", "none")  # as programs write an empty cell
_MISSING = (*NOTHING, "inf", "-inf", "-", "?")


def is_time(text: str) -> bool:
    """A number or a duration, finished or not."""
    return is_number(text) or is_number(plain := unmarked(text)) or is_duration(plain)


def is_amount(text: str) -> bool:
    return is_number(text) or is_number(bare(text))


def is_datum(text: str) -> bool:
    return is_time(text) or is_amount(text)


def is_value(text: str) -> bool:
    """Whether a cell was meant as a number, readable or not. Such a cell is never a title."""
    if is_datum(text) or text.lower() in _MISSING:
        return True
    return bool(
        re.fullmatch(r"#[A-Z/0]+[!?]?", text)
        or (
            re.fullmatch(r"[+\-−<>≤≥~≈$€£ ]*[\d.,][\w.,:%€ ]{0,24}[+*?]?", text)
            and sum(map(str.isalpha, text)) <= 5
        )
    )


def words(label: str) -> list[str]:
    """Those of a header such as `Time (h)`, `attack_time` or `startedAt`."""
    return re.findall(r"[^\W\d_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)))
