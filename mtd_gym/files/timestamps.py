"""Points in time. A cell is read only if all of it is accounted for.

The grammar here reads the usual forms. dateutil reads the rest, and since it guesses where it is
unsure, its answer counts only if it has every number of the cell in its proper place.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH, _DAY = rf"(?:{'|'.join(_MONTHS)})[a-z]*", r"\d\d?(?:st|nd|rd|th)?"
_DATE = (
    rf"(?:[a-z]{{3,9}},? +)??(?P<date>\d{{4}}([-/.])(?:\d\d?|{_MONTH})\2\d\d?|\d{{8}}(?=T\d{{4}})"
    rf"|\d\d?([-/.])\d\d?\3(?:\d{{4}}|\d\d)|{_DAY}\.?[-/ ]{_MONTH}\.?[-/ ,]+\d{{2,4}}"
    rf"|{_MONTH}\.? +{_DAY}(?:,? \d{{4}}|(?= .* \d{{4}}\b)))"
)
_CLOCK = (
    r"(?:[T_:,@ ]|at |- )+(?P<hour>\d\d?)(?:(?P<mark>[:.h]|-(?=\d\d-)|)(?P<minute>\d\d)"
    r"(?:(?P=mark)(?P<second>\d\d(?:[.,]\d+)?)|m\b)?|(?![-\d])) ?(?:(?P<half>[ap])\.?m\b\.?)?"
)
_ZONE = (
    r" ?(?P<name>[a-z]{1,5}\b(?!/))? ?(?:(?P<offset>[+-]\d\d?)(?::?(?P<minutes>\d\d))?"
    r"(?: [a-z]{1,5}| [+-]\d+| \(.*\))?)? ?\[?(?P<region>[a-z]+(?:/[\w+-]+)+)?\]?"
)
_FLAGS = re.IGNORECASE | re.ASCII
_WHOLE = re.compile(rf"{_DATE}(?:{_CLOCK})?{_ZONE}(?: (?P<year>\d{{4}})| m=\S+)?", _FLAGS)
_ROUGHLY = re.compile(rf"{_DATE}(?:[-T ,:_].{{0,80}})?", _FLAGS)
_ISO = re.compile(r"\d{4}[-W\d]{4,6}([^\d+]\d\d:?\d\d(:?\d\d(\.\d+)?)?([+-]\d\d:\d\d|Z)?)?")
_UNIX = re.compile(r"(1\d{9})(?:((?:\d{3}){0,3})|\.(\d+))", re.ASCII)
# Hours ahead of UTC. Abbreviations with several meanings, such as IST and CST, are left out.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
_ZONES |= {"MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6}
_ZONES |= {"PST": -8, "PDT": -7}
_DEFAULTS = datetime(2000, 1, 1), datetime(2004, 3, 3)  # a part that is missing comes out different


def is_timestamp(text: str) -> bool:
    """Whether it begins with a date, readable or not."""
    return bool(_ROUGHLY.fullmatch(text if text.isascii() else _plain(text)))


def has_foreign_month(text: str) -> bool:
    """Whether a word stands between two numbers of the date, and is no English month."""
    found = re.match(r"\d{1,4}\W+([^\W\d_]{3,})\W+\d", text)
    return bool(found and not re.fullmatch(_MONTH, found[1], _FLAGS))


def parse(text: str, layout: str) -> datetime | None:
    """`layout` is a format of `strptime`, or settles what the cell leaves open: dmy, mdy, ymd."""
    readers: list[Callable[[str, str], datetime | None]] = [_unix, _iso]
    readers = [_formatted, *readers] if "%" in layout else [*readers, _by_grammar, _by_dateutil]
    for read in readers:
        with suppress(ValueError, KeyError, OSError, OverflowError, re.error):
            if (moment := read(text, layout)) is not None:
                # A region's clock shows some hours twice, and skips others.
                return moment if moment.utcoffset() == moment.replace(fold=1).utcoffset() else None
    return None


def _formatted(text: str, layout: str) -> datetime | None:
    """`strptime` knows only this machine's zone names, and drops them."""
    if "%Z" not in layout or "%z" in layout:
        return datetime.strptime(text, layout.replace("%Z", _zone_name(text) or "%Z"))
    name = _zone_name(text)
    return datetime.strptime(text, layout.replace("%Z", name)).replace(tzinfo=_named_zone(name))


def _zone_name(text: str) -> str:
    names = re.findall(r"[A-Za-z]+(?:/[A-Za-z][\w+-]*)*", text)
    return next((name for name in names[::-1] if "/" in name or name.upper() in _ZONES), "")


def _named_zone(name: str) -> tzinfo:
    return ZoneInfo(name) if "/" in name else timezone(timedelta(hours=_ZONES[name.upper()]))


def _unix(text: str, _: str) -> datetime | None:
    if not (unix := _UNIX.fullmatch(text)):
        return None
    return datetime.fromtimestamp(float(f"{unix[1]}.{unix[2] or unix[3] or 0}"), timezone.utc)


def _iso(text: str, _: str) -> datetime | None:
    """`fromisoformat` alone would take 10.30 for a fraction."""
    is_iso = _ISO.fullmatch(text) and not re.match(r"\d{9}", text)
    return datetime.fromisoformat(text) if is_iso else None


def _plain(text: str) -> str:
    """With ordinary spaces and digits, no marks of writing direction, and `am` for `a. m.`."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    text = "".join(each for each in text if unicodedata.category(each) != "Cf")
    return re.sub(r"(?i)(?<![a-z])([ap])\. ?m\b\.?", r"\1m", " ".join(text.split()))


def _by_grammar(text: str, layout: str) -> datetime | None:
    if not (found := _WHOLE.fullmatch(text) or _WHOLE.fullmatch(_plain(text))):
        return None
    return datetime(*_date(found, layout), *_clock(found), tzinfo=_zone(found))


def _by_dateutil(text: str, layout: str) -> datetime | None:
    if not is_timestamp(text := _plain(text)):
        return None
    from dateutil import parser

    # dateutil reads UTC+2 as POSIX does, with the opposite sign.
    text = re.sub(r"\b(UTC|GMT) ?(?=[+-])", "", text)
    region = re.search(r" ?\[?([A-Z][A-Za-z]{3,}(?:/[A-Z][\w+-]+)+)\]?$", text)
    text = text[: region.start()] if region else text
    triple = re.search(r"(?<![\d:.])(\d+)([-/.])(\d+)\2(\d+)", text)
    order = "ymd" if triple and len(triple[1]) == 4 else layout
    options = {"dayfirst": order == "dmy", "yearfirst": order == "ymd", "tzinfos": _offset_of}
    moment, other = (parser.parse(text, default=each, **options) for each in _DEFAULTS)
    if moment != other or not _has_every_number(moment, text):
        return None
    if triple:
        parts = dict(zip(order, map(int, triple.group(1, 3, 4)), strict=True))
        if (parts["d"], parts["m"]) != (moment.day, moment.month):
            return None
    elif str(moment.year) not in text:
        return None
    return moment.replace(tzinfo=ZoneInfo(region[1])) if region and not moment.tzinfo else moment


def _offset_of(name: str | None, offset: int | None) -> int | None:
    """In seconds. A name beside an offset may have flipped its sign."""
    if name is None:
        return offset
    if offset:
        raise ValueError("both a name and an offset")
    return 3600 * _ZONES[name.upper()]


def _has_every_number(moment: datetime, text: str) -> bool:
    clock = re.search(r"(?<![\d+])(\d\d?):(\d\d?)(?::(\d\d?)(?:[.,]\d+)?)?", text)
    if clock is None:
        return False
    hour, minute, second = (int(part or 0) for part in clock.groups())
    if (hour % 12, minute, second) != (moment.hour % 12, moment.minute, moment.second):
        return False
    rest = text[clock.end() :]
    if moment.tzinfo:
        rest = re.sub(r"[+-]\d\d?(:?\d\d)?(?!\d)", "", rest, count=1)
    numbers = Counter(map(int, re.findall(r"\d+", f"{text[: clock.start()]} {rest}")))
    return numbers <= Counter([moment.year, moment.year % 100, moment.month, moment.day])


def _date(found: re.Match, layout: str) -> tuple[int, int, int]:
    parts = re.findall(r"(?i)\d+|[a-z]{3,}", re.sub(r"^(\d{4})(\d\d)", r"\1-\2-", found["date"]))
    parts += [found["year"]] if found["year"] else []
    if len(parts[0]) == 4 and parts[0].isdigit():
        layout = "ymd"
    elif parts[0].isalpha():
        layout = "mdy"
    elif parts[1].isalpha() and (layout == "mdy" or len(parts[2]) == 4):
        layout = "dmy"
    year, month, day = (dict(zip(layout, parts, strict=True))[key] for key in "ymd")
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
    return int(year) + (len(year) < 4) * (2000 if int(year) < 69 else 1900), number, int(day)


def _clock(found: re.Match) -> tuple[int, int, int, int]:
    hour, seconds = int(found["hour"] or 0), float((found["second"] or "0").replace(",", "."))
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    return hour, int(found["minute"] or 0), int(seconds), min(round(seconds % 1 * 1e6), 999_999)


def _zone(found: re.Match) -> tzinfo | None:
    name = (found["name"] or "").upper()
    if found["offset"]:
        sign = -1 if found["offset"][0] == "-" else 1
        hours = int(found["offset"]) + sign * int(found["minutes"] or 0) / 60
        if not found["hour"] or _ZONES.get(name, 0) not in (0, hours):  # as in POSIX's CET-1
            raise ValueError("the offset contradicts the rest")
        if len(name) == 2 and name != "UT":
            raise ValueError("no zone has two letters, but AM and PM do in many languages")
    elif not name:
        return ZoneInfo(found["region"]) if found["region"] else None
    return timezone(timedelta(hours=hours if found["offset"] else _ZONES[name]))
