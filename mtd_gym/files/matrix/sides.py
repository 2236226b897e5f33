"""Labels that say which way a migration goes."""

import re

from mtd_gym.files.kinds import words
from mtd_gym.utils.fields import fold

_FROM = "from source src origin old current previous von quelle de depuis desde da van od från из"
_TO = "to target destination dest dst new next nach zu ziel vers à a hacia para naar do till в"
_SIDES = dict.fromkeys(_FROM.split(), "from") | dict.fromkeys(_TO.split(), "to")
_THINGS = {"config", "configuration", "stack", "state", "name", "migrate", "move"}
OTHER = {"from": "to", "to": "from"}


def side(label: str) -> str | None:
    """Of a label such as `From` or `target_config`."""
    found = {_SIDES.get(word) for word in words(label) if word not in _THINGS}
    return found.pop() if len(found) == 1 and fold(label) != "a" else None


def side_of_rows(corner: str) -> str | None:
    """What a corner cell such as `to \\ from` or `from →, to ↓` says that the rows are."""
    text = fold(corner)
    named = [(m.span(), _SIDES[m[0]]) for m in re.finditer(r"[^\W\d_]+", text) if m[0] in _SIDES]

    if named and (down := re.search(r"[↓⬇▼]|\brows?\b", text)):
        before = [name for (_, end), name in named if end <= down.start()]
        pointers_lead = re.search(r"[↓⬇▼→➡►]|\b(row|column)s?\b", text[: named[0][0][0]])
        return named[min(len(before), len(named) - 1)][1] if pointers_lead else before[-1]
    if len(named) == 1 and re.search(r"[→➡►]|\bcolumns?\b", text):
        return OTHER[named[0][1]]
    is_pair = len(named) == 2 and named[0][1] != named[1][1]
    if is_pair and (re.search(r"[\\/|]", text) or len(words(text)) == 2):
        return named[0][1]
    return None
