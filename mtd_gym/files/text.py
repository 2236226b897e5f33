"""From a file to text, whichever way Windows or a spreadsheet saved it."""

import codecs
import stat
import warnings
from collections.abc import Sequence
from pathlib import Path

from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 932, 936, 949, 950, 874)),
    *("cp850", "cp437", "cp852", "cp866", "mac_roman", "latin_1"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("this is not a regular file; give the path of one")
        if status.st_size > limit:
            raise InputError(f"the file's size is over the limit of {limit // 2**20} MiB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the file ({error.strerror}); check the path") from None


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def decode(
    data: bytes, encoding: str | None = None, names: Sequence[str] | None = None
) -> tuple[str, str]:
    """The text and its encoding: by the byte-order mark, `encoding`, UTF-16 or UTF-8, in turn.

    What is left is in a code page that the file does not name. Given the `names` to look for, we
    take the page that spells most of them. Otherwise we take Windows-1252, and warn.
    """
    if is_workbook(data):
        raise InputError("this is a workbook or an archive; give a YAML or JSON file")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
    except UnicodeError:
        if known:
            raise InputError(f"the file is not valid {known}; save it again as UTF-8") from None
        text, known = _from_code_page(data, names)
    if "\0" in text:
        raise InputError("the file holds binary data; save it as UTF-8 text")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a"), known or "utf-8"


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) * 8 <= min(len(data), 2000):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _from_code_page(data: bytes, names: Sequence[str] | None) -> tuple[str, str]:
    wanted = [fields.fold(name) for name in names or () if not name.isascii()]
    best, most = "", -1
    for page in _CODE_PAGES:
        try:
            text = data.decode(page)
        except UnicodeError:
            continue
        folded = fields.fold(text) if wanted else ""
        found = sum(name in folded for name in wanted)
        if found > most:
            best, most, chosen = text, found, page
        if most == len(wanted):
            break
    if names is None:
        warnings.warn(
            f"a file is not UTF-8 and was read as {chosen}; if names look wrong, save it as UTF-8",
            stacklevel=2,
        )
    return best, chosen
