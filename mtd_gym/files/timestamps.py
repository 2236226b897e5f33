"""Points in time. A cell is read only if the grammar here accounts for all of it."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH, _DAY = rf"(?:{'|'.join(_MONTHS)})[a-z]*", r"\d\d?(?:st|nd|rd|th)?"
_DATE = (
    rf"(?:[a-z]{{3,9}},? +)??(?P<date>\d{{4}}([-/.])(?:\d\d?|{_MONTH})\2\d\d?|\d{{8}}(?=T\d{{4}})"
    rf"|\d\d?([-/.])\d\d?\3(?:\d{{4}}|\d\d)|{_DAY}\.?[-/ ]{_MONTH}\.?[-/ ,]+\d{{2,4}}"
    rf"|{_MONTH}\.? +{_DAY}(?:,? \d{{4}}|(?= .* \d{{4}}$)))"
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
_ROUGHLY = re.compile(rf"{_DATE}(?:[T ,:_].{{0,80}})?", _FLAGS)
_ISO = re.compile(r"\d{4}[-W\d]{4,6}([T _]\d\d:?\d\d(:?\d\d(\.\d+)?)?([+-]\d\d:\d\d|Z)?)?")
_UNIX = re.compile(r"(1\d{9})(?:((?:\d{3}){0,3})|\.(\d+))", re.ASCII)
# Hours ahead of UTC. Abbreviations with several meanings, such as IST and CST, are left out.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
_ZONES |= {"MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6}
_ZONES |= {"PST": -8, "PDT": -7}


def is_timestamp(text: str) -> bool:
    """Whether it begins with a date, readable or not."""
    return bool(_ROUGHLY.fullmatch(text))


def parse(text: str, layout: str) -> datetime | None:
    """`layout` is a format of `strptime`, or settles what the cell leaves open: dmy, mdy, ymd."""
    with suppress(ValueError, re.error):
        if "%" in layout:
            return datetime.strptime(text, layout)
    if unix := _UNIX.fullmatch(text):
        return datetime.fromtimestamp(float(f"{unix[1]}.{unix[2] or unix[3] or 0}"), timezone.utc)
    with suppress(ValueError):
        if _ISO.fullmatch(text) and not re.match(r"\d{9}", text):  # it takes 10.30 for a fraction
            return datetime.fromisoformat(text)
    with suppress(ValueError, KeyError, OSError):
        if "%" not in layout and (found := _WHOLE.fullmatch(text.replace("\u202f", " "))):
            moment = datetime(*_date(found, layout), *_clock(found), tzinfo=_zone(found))
            # A region's clock shows some hours twice, and skips others.
            return moment if moment.utcoffset() == moment.replace(fold=1).utcoffset() else None
    return None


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
    elif not name:
        return ZoneInfo(found["region"]) if found["region"] else None
    return timezone(timedelta(hours=hours if found["offset"] else _ZONES[name]))
