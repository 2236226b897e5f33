"""Labels that say which way a migration goes. Its two *sides* are "from" and "to"."""

import re

from mtd_gym.files.kinds import words
from mtd_gym.utils.fields import fold

OTHER_SIDE = {"from": "to", "to": "from"}

_FROM = "from source src origin old current previous von quelle de depuis desde da van od från из"
_TO = "to target destination dest dst new next nach zu ziel vers à a hacia para naar do till в"
_SIDE_OF_WORD = dict.fromkeys(_FROM.split(), "from") | dict.fromkeys(_TO.split(), "to")
_FILLER_WORDS = {"config", "configuration", "stack", "state", "name", "migrate", "move"}

_WORD = re.compile(r"[^\W\d_]+")
# A pointer is an arrow or a word that ties a side to the rows or to the columns.
_POINTER_TO_ROWS = re.compile(r"[↓⬇▼]|\brows?\b")
_POINTER_TO_COLUMNS = re.compile(r"[→➡►]|\bcolumns?\b")


def side_named_by(label: str) -> str | None:
    """The side that a label such as ``From`` or ``target_config`` names, or None."""
    if fold(label) == "a":  # "to" in Spanish and Italian, but more likely just a letter
        return None
    sides = {_SIDE_OF_WORD.get(word) for word in words(label) if word not in _FILLER_WORDS}
    return sides.pop() if len(sides) == 1 else None


def side_of_rows(corner: str) -> str | None:
    r"""The side that a square's corner cell gives to the rows, or None if it does not say.

    Example:
        >>> side_of_rows(r"to \ from"), side_of_rows("from →, to ↓"), side_of_rows("rows: from")
        ('to', 'to', 'from')
    """
    text = fold(corner)
    side_words = [word for word in _WORD.finditer(text) if word[0] in _SIDE_OF_WORD]
    sides = [_SIDE_OF_WORD[word[0]] for word in side_words]
    if not sides:
        return None

    if pointer := _POINTER_TO_ROWS.search(text):
        count_before = sum(word.end() <= pointer.start() for word in side_words)
        # Pointers either precede their words, as in "↓ from", or follow them, as in "from ↓".
        opening = text[: side_words[0].start()]
        if _POINTER_TO_ROWS.search(opening) or _POINTER_TO_COLUMNS.search(opening):
            return sides[min(count_before, len(sides) - 1)]
        return sides[:count_before][-1]
    if len(sides) == 1 and _POINTER_TO_COLUMNS.search(text):
        return OTHER_SIDE[sides[0]]
    names_both_sides = len(sides) == 2 and sides[0] != sides[1]
    if names_both_sides and (re.search(r"[\\/|]", text) or len(words(text)) == 2):
        return sides[0]
    return None
